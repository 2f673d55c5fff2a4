//! What the binary does with no node, on any system and in either build.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

fn run(home: &Path, line: &str) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rns-ctl"));
    command.args(line.split(' ')).current_dir(home).env("XDG_CONFIG_HOME", home);
    let output = command.env_remove("RNSHOOK_TICKET").output().expect("the binary starts");
    let shown = if output.status.success() { output.stdout } else { output.stderr };
    (output.status.code(), String::from_utf8_lossy(&shown).trim().into())
}

#[test]
fn a_ticket_is_signed_narrowed_saved_and_tried() {
    let home = tempfile::tempdir().unwrap();
    let succeed = |line: &str| {
        let (status, shown) = run(home.path(), line);
        assert_eq!(status, Some(0), "{shown}");
        shown
    };
    let key = succeed("key new");
    let ticket = succeed(&format!("ticket create --allow admin --for {key}@tls:127.0.0.1:1"));
    std::fs::write(home.path().join("admin.ticket"), ticket + "\r\n").unwrap();
    let narrow = succeed("ticket narrow @admin.ticket --allow read --label laptop");
    let terms: Value =
        serde_json::from_str(&succeed(&format!("--json ticket inspect {narrow}"))).unwrap();
    assert_eq!(terms["scopes"], serde_json::json!(["read"]));

    succeed(&format!("fleet add roof {narrow}"));
    assert!(succeed("fleet list").contains("roof"));
    let (status, message) = run(home.path(), "--node roof info");
    assert!(status == Some(4) && message.contains("127.0.0.1:1"), "{message}");
}
