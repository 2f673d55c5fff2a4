//! The folder that `rns-net` is started on: our copy of the config, and storage of its own.
//!
//! `rns-net` gives `known_destinations` the name that Python does but another layout, so sharing
//! the storage would leave Python's programs with wrong keys. Only the transport identity is shared.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use rns_core::msgpack;
use rns_crypto::OsRng;
use rns_crypto::identity::Identity;
use rns_net::{QueryRequest, RnsNode};
use tempfile::TempDir;

use crate::config::Interface;

/// The sections that `rns-net` is to read. `runs` says whether it is to start an interface.
pub(super) fn config_text(
    reticulum: &BTreeMap<String, String>,
    interfaces: &[Interface],
    runs: impl Fn(&Interface) -> bool,
) -> String {
    let mut text = String::from(
        "# Written by rnshook from the real config. Changes here are lost.\n[reticulum]\n",
    );
    for (key, value) in reticulum {
        let _ = writeln!(text, "{key} = {value}");
    }
    text.push_str("[interfaces]\n");
    for interface in interfaces.iter().filter(|interface| interface.obstacle.is_none()) {
        let _ = writeln!(text, "[[{}]]\ntype = {}", interface.name, interface.kind);
        write_settings(&mut text, interface, runs(interface));
        if interface.access_is_carried() {
            for (key, value) in ["network_name", "passphrase"].into_iter().zip(&interface.access) {
                text.extend(value.iter().map(|value| format!("{key} = {value}\n")));
            }
        } else {
            // Until the real one is set, nothing may come in or go out in the clear.
            let unguessable = blake3::derive_key(
                "rnshook placeholder access code",
                format!("{:?}", interface.access).as_bytes(),
            );
            let _ = writeln!(text, "passphrase = {}", blake3::Hash::from(unguessable));
        }
        for child in &interface.children {
            let _ = writeln!(text, "[[[{}]]]", child.name);
            write_settings(&mut text, child, child.enabled);
        }
    }
    text
}

/// A temporary folder, if `folder` cannot be written. The node then forwards all the same.
pub(super) fn stand_in_if_unwritable(folder: &Path) -> io::Result<Option<TempDir>> {
    let probe = |folder: &Path| tempfile::tempfile_in(folder)?.write_all(&[0; 64 << 10]);
    let Err(error) = std::fs::create_dir_all(folder).and_then(|()| probe(folder)) else {
        return Ok(None);
    };
    let message = format!("cannot write to {}: {error}", folder.display());
    tracing::warn!("{message}; what Reticulum learns is kept only until the node stops");
    let stand_in = |parent: &Path| {
        let scratch =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o700)).tempdir_in(parent);
        scratch.ok().filter(|scratch| probe(scratch.path()).is_ok())
    };
    let scratch = stand_in(&std::env::temp_dir()).or_else(|| stand_in(Path::new("/dev/shm")));
    scratch.map(Some).ok_or_else(|| io::Error::other(message))
}

/// A disk that is full need not take it if it is already there.
pub(super) fn write_config(folder: &Path, text: &str) -> io::Result<()> {
    let path = folder.join("config");
    if std::fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
        return Ok(());
    }
    std::fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.as_file_mut().write_all(text.as_bytes())?;
    file.persist(path).map(drop).map_err(Into::into)
}

/// Has `rns-net` use the identity in `storage`, which is made if there is none.
pub(super) fn share_identity(storage: &Path, folder: &Path, is_elsewhere: bool) -> io::Result<()> {
    let path = storage.join("transport_identity");
    if !path.exists() {
        // rns-rs keeps it elsewhere.
        let identity = rns_net::storage::load_identity(&storage.join("identities/identity"))
            .unwrap_or_else(|_| Identity::new(&mut OsRng));
        let mut file = tempfile::NamedTempFile::new_in(storage)?;
        file.write_all(
            &identity
                .get_private_key()
                .ok_or_else(|| io::Error::other("the identity has no private key"))?,
        )?;
        file.as_file().sync_all()?;
        file.persist(&path)?;
    }
    rns_net::storage::load_identity(&path)
        .map_err(|error| io::Error::other(format!("cannot read {}: {error}", path.display())))?;
    std::fs::create_dir_all(folder.join("storage/identities"))?;
    for (link, up) in
        [("storage/transport_identity", "../../.."), ("storage/identities/identity", "../../../..")]
    {
        // A backup may have turned the link into a copy.
        let target = if is_elsewhere { storage } else { Path::new(up) }.join("transport_identity");
        let link = folder.join(link);
        if !link.read_link().is_ok_and(|old| old == target) {
            let _ = std::fs::remove_file(&link);
            std::os::unix::fs::symlink(target, link)?;
        }
    }
    Ok(())
}

/// Takes over the identities that the operator blackholed under `rnsd`.
pub(super) fn restore_blackholes(storage: &Path, node: &RnsNode) {
    let Ok(bytes) = std::fs::read(storage.join("blackhole/local")) else { return };
    let Ok((msgpack::Value::Map(entries), _)) = msgpack::unpack(&bytes) else {
        return tracing::warn!(
            "storage/blackhole/local cannot be read, so no identity is blackholed"
        );
    };
    for (identity, details) in entries {
        let hours = details
            .map_get("until")
            .and_then(msgpack::Value::as_number)
            .map(|until| (until - rns_net::time::now()) / 3600.0);
        if let Some(Ok(identity_hash)) = identity.as_bin().map(TryInto::try_into)
            && hours.is_none_or(|hours| hours > 0.0)
        {
            let reason = details.map_get("reason").and_then(msgpack::Value::as_str).map(Into::into);
            let _ = node.query(QueryRequest::BlackholeIdentity {
                identity_hash,
                duration_hours: hours,
                reason,
            });
        }
    }
}

fn write_settings(text: &mut String, interface: &Interface, enabled: bool) {
    let _ = writeln!(text, "enabled = {}", if enabled { "yes" } else { "no" });
    for (key, value) in &interface.settings {
        let _ = writeln!(text, "{key} = {value}");
    }
}
