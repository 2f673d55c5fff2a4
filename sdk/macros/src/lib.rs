//! The attribute macros of `rns_hooks_sdk`, which documents them.
//!
//! They need only a function's name, so they do without `syn`, and a hook builds offline in seconds.

use proc_macro::{TokenStream, TokenTree};
use rnshook_abi::{ContextKind, Point, export};

/// Exports a function as the hook at one or more points.
#[proc_macro_attribute]
pub fn hook(points: TokenStream, function: TokenStream) -> TokenStream {
    extend(function, |name| {
        let points = points.to_string();
        points.split(',').map(|point| entry(point.trim(), name)).collect()
    })
}

/// Exports a function as the hook's start-up.
#[proc_macro_attribute]
pub fn init(_: TokenStream, function: TokenStream) -> TokenStream {
    extend(function, |name| {
        Ok(format!(
            r#"const _: fn() -> ::core::result::Result<(), &'static str> = {name};
            #[cfg(target_arch = "wasm32")]
            const _: () = {{
                #[unsafe(export_name = "{export}")]
                extern "C" fn __rns_entry() -> u32 {{
                    {name}().map_or_else(|reason| ::rns_hooks_sdk::host::fail(reason), |()| 0)
                }}
            }};"#,
            export = export::ON_INIT
        ))
    })
}

fn entry(point: &str, function: &str) -> Result<String, String> {
    let known = Point::ALL.iter().find(|known| known.name() == point);
    let (export, kind, hashed_lazily) = match known {
        Some(known) => (known.export(), known.context(), point),
        None if point == "AnyPacket" => (export::ON_HOOK, ContextKind::Packet, ""),
        None => {
            let names: Vec<_> = Point::ALL.iter().map(|point| point.name()).collect();
            return Err(format!(
                "`{point}` is not a point; there are {}, and AnyPacket",
                names.join(", ")
            ));
        }
    };
    let (context, enter) = match kind {
        ContextKind::Packet => ("Packet<'_>", "packet"),
        ContextKind::Announce => ("Announce<'_>", "announce"),
        ContextKind::Tick => ("Tick<'_>", "tick"),
        ContextKind::Link => ("Link", "link"),
        ContextKind::Interface => ("Interface", "interface"),
        _ => ("Peer", "peer"),
    };
    Ok(format!(
        r#"const _: () = {{
            fn __rns_run(context: &mut ::rns_hooks_sdk::{context}) -> ::rns_hooks_sdk::Verdict {{
                ::rns_hooks_sdk::__private::IntoVerdict::into_verdict({function}(context))
            }}
            const _: fn(&mut ::rns_hooks_sdk::{context}) -> ::rns_hooks_sdk::Verdict = __rns_run;
            #[cfg(target_arch = "wasm32")]
            #[unsafe(export_name = "{export}")]
            extern "C" fn __rns_entry(_: u32) -> u32 {{
                unsafe {{ ::rns_hooks_sdk::__private::entry::{enter}(__rns_run, {always_pointer}) }}
            }}
            ::rns_hooks_sdk::__manifest!("lazy_hash={hashed_lazily}\n");
        }};"#,
        always_pointer = known.is_none()
    ))
}

/// The function as it is, and then what `more` makes of its name.
fn extend(
    mut function: TokenStream,
    more: impl FnOnce(&str) -> Result<String, String>,
) -> TokenStream {
    let is_fn =
        |token: &TokenTree| matches!(token, TokenTree::Ident(word) if word.to_string() == "fn");
    let name = function.clone().into_iter().skip_while(|token| !is_fn(token)).nth(1);
    let code = name
        .ok_or_else(|| "this attribute belongs on a function".to_owned())
        .and_then(|name| more(&name.to_string()));
    function.extend(
        code.unwrap_or_else(|error| format!("::core::compile_error!({error:?});"))
            .parse::<TokenStream>(),
    );
    function
}
