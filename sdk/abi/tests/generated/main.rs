//! The parts of the C, AssemblyScript and Go SDKs and of the reference that follow from the ABI.
//!
//! After changing the ABI, rewrite them with `REGENERATE=1 cargo test -p rnshook-abi`.

mod assemblyscript;
mod c;
mod declaration;
mod go;
mod reference;

use std::path::{Path, PathBuf};
use std::{env, fs};

#[test]
fn the_c_header_matches_the_abi() {
    check_regions("sdk/c/rnshook.h", &[("abi", c::abi()), ("actions", c::actions())]);
}

#[test]
fn the_assemblyscript_sdk_matches_the_abi() {
    check("sdk/assemblyscript/generated/abi.ts", &assemblyscript::abi());
    check("sdk/assemblyscript/generated/actions.ts", &assemblyscript::actions());
    check("sdk/assemblyscript/generated/env.ts", &assemblyscript::imports());
    check("sdk/assemblyscript/generated/entries.mjs", &assemblyscript::entries());
}

#[test]
fn the_go_sdk_matches_the_abi() {
    check("sdk/go/abi.go", &go::abi());
    check("sdk/go/actions.go", &go::actions());
    check("sdk/go/imports_wasm.go", &go::imports());
    check("sdk/go/imports_native.go", &go::stand_ins());
}

#[test]
fn the_reference_matches_the_abi() {
    check_regions(
        "docs/abi.md",
        &[
            ("points", reference::points()),
            ("contexts", reference::contexts()),
            ("verdicts", reference::verdicts()),
            ("result", reference::result()),
            ("actions", reference::actions()),
            ("functions", reference::functions()),
        ],
    );
}

#[test]
fn the_reference_names_every_export_and_wasi_function() {
    let page = read("docs/abi.md");
    let exports = read("sdk/abi/src/lib.rs");
    let wasi = read("rns-hooks/src/host/wasi.rs");
    let exports = exports.lines().filter(|line| line.contains(": &str = \""));
    let wasi = wasi.lines().filter(|line| line.starts_with("    (\""));
    let names: Vec<_> = exports.chain(wasi).filter_map(|line| line.split('"').nth(1)).collect();
    assert!(names.contains(&"on_hook") && names.contains(&"fd_write"));
    for name in names {
        assert!(page.contains(&format!("`{name}`")), "docs/abi.md does not name `{name}`");
    }
}

/// Each region is the lines between one with `generated: NAME` and one with `end of generated`.
fn check_regions(file: &str, regions: &[(&str, String)]) {
    let mut text = read(file);
    for (name, content) in regions {
        let mark = text.find(&format!("generated: {name}")).expect("the region has a start");
        let start = mark + text[mark..].find('\n').expect("lines follow") + 1;
        let mark = start + text[start..].find("end of generated").expect("the region has an end");
        let end = text[..mark].rfind('\n').expect("lines precede") + 1;
        text.replace_range(start..end, content);
    }
    check(file, &text);
}

fn check(file: &str, expected: &str) {
    if env::var_os("REGENERATE").is_some()
        && !fs::read(path(file)).is_ok_and(|old| old == expected.as_bytes())
    {
        fs::write(path(file), expected).expect("the file is writable");
    }
    assert!(
        read(file) == expected,
        "{file} differs from the ABI; run `REGENERATE=1 cargo test -p rnshook-abi`"
    );
}

fn read(file: &str) -> String {
    fs::read_to_string(path(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
}

fn path(file: &str) -> PathBuf {
    // Cargo runs a test in its package's folder. A path that was compiled in could be that of
    // another checkout, which shares the build folder.
    Path::new("../..").join(file)
}

/// The first line of a file that is generated whole, in the form that Go's tools know.
const NOTICE: &str = "// Code generated from the ABI by sdk/abi/tests/generated. DO NOT EDIT.\n";
