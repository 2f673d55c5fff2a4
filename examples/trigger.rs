//! A whole client: `trigger TICKET [PAYLOAD]` runs the Tick hooks that the ticket reaches.

use rnshook_client::blocking::Client;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let client = Client::connect(arguments.next().ok_or("usage: trigger TICKET [PAYLOAD]")?)?;
    let triggered = arguments
        .next()
        .map_or_else(|| client.trigger(), |payload| client.trigger_with(payload))?;
    for result in triggered.hooks {
        println!("{:?}: {:?}", result.hook, String::from_utf8_lossy(&result.reply));
    }
    Ok(())
}
