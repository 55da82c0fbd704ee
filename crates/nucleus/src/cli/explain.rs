//! `nucleus explain`

use nucleus_acb::{Command, Response};

use super::table::Table;
use super::{Console, Failure, Outcome, Standalone};

/// Say what a response code or a command code means
#[derive(clap::Args)]
pub(super) struct Explain {
    /// Such as 145, 145/9 or L3 [default: list all responses]
    code: Option<String>,
}

impl Standalone for Explain {
    fn run(&self, console: &Console) -> Outcome {
        let Some(code) = &self.code else {
            let mut table = Table::new([">Response", "Meaning"]);
            Response::ALL
                .iter()
                .for_each(|response| table.row([response.to_string(), response.text().into()]));
            return console.say(table);
        };
        console.say(explanation(code).map_err(Failure::new)?)
    }
}

pub(super) fn explanation(code: &str) -> Result<String, String> {
    if let Some(command) = command(code) {
        return Ok(format!("{}: {}", command.as_str(), command.text()));
    }
    let (number, subcode) = code.split_once('/').unwrap_or((code, "0"));
    let (Ok(response), Ok(subcode)) = (number.parse().map(Response), subcode.parse::<u16>()) else {
        return Err(format!(
            "{code:?} is neither a response, such as 145 or 145/9, nor a command, such as L3"
        ));
    };
    if !Response::ALL.contains(&response) {
        return Err(format!("Nucleus has no response {response}; `nucleus explain` lists those it has"));
    }
    let subcodes = match subcode {
        0 => response.subcodes().to_vec(),
        _ => {
            vec![(subcode, response.subcode_text(subcode).unwrap_or("Nucleus has no text for this subcode"))]
        }
    };
    let subcodes: String =
        subcodes.iter().map(|(number, text)| format!("\n  subcode {number}: {text}")).collect();
    let remedy = remedy(response).map(|remedy| format!("\n{remedy}")).unwrap_or_default();
    Ok(format!("response {response}: {}{subcodes}{remedy}", response.text()))
}

pub(super) fn command(code: &str) -> Option<Command> {
    Command::from_code(code.to_ascii_uppercase().as_bytes().try_into().ok()?)
}

/// What to do about the responses that a correct program can meet.
pub(super) fn remedy(response: Response) -> Option<&'static str> {
    Some(match response.0 {
        3 => "This is how a read sequence ends, and no error.",
        9 => "All since the last ET is undone and its holds are gone. Repeat the transaction.",
        17 => "`nucleus report` lists the files.",
        77 => "Free some disk space. Reads and BT still work.",
        98 | 198 => "Use another value, or change the record that has this one.",
        99 => "The server's log names the file and the cause. Run `nucleus verify`.",
        113 => "The record may have been deleted, or the ISN may belong to another file.",
        144 => "Read the record with L4, L5, L6 or S4, hold it with HI, or update with option H.",
        145 => {
            "Try again later; after a deadlock, back out first. `nucleus operate DIR holds` shows who holds it."
        }
        148 => {
            "Check that `nucleus serve` is running, and the address and database ID that the program uses."
        }
        149 => "Connect again, and read the ET data to learn whether the last ET took effect.",
        200..=202 => "Give the file's password in Additions 3 and its cipher code in Additions 4.",
        _ => return None,
    })
}
