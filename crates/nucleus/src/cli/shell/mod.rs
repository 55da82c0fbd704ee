//! `nucleus shell`: plain verbs over the typed client, a line at a time.

mod calls;
mod editor;
mod fields;
mod link;
mod reads;
mod updates;
mod words;

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::sync::Arc;

use nucleus_acb::Response;
use parking_lot::Mutex;
use unicode_width::UnicodeWidthStr;

use self::calls::Trace;
use self::fields::Fields;
use self::link::{Link, Listed};
use self::words::{Mistake, Step, Words};
use super::table::{Table, escaped};
use super::transfer::counted;
use super::{Console, Failure, Outcome, SecretSource, Standalone, Target, explain};
use crate::typed::{self, Client, Open};

const MAX_LINE_BYTES: u64 = 1 << 20;

const HELP: &str = "\
files                                  the files
fields FILE                            its fields; FILE is a number or a name
find FILE where CONDITION              [show FIELDS] [order by FIELDS [desc]] [limit N]
count FILE [where CONDITION]
read FILE [ISN]                        [show FIELDS] [limit N]
read FILE by DESCRIPTOR                [from LOW] [to HIGH] [desc] [show FIELDS] [limit N]
histogram FILE DESCRIPTOR              [from LOW] [to HIGH] [desc] [limit N]
store FILE FIELD = VALUE, ...
update FILE ISN set FIELD = VALUE, ... or: update FILE set ... where CONDITION
delete FILE ISN                        or: delete FILE where CONDITION
commit, backout                        end the transaction; leaving backs it out
explain [CODE]                         a response or a command; alone, the last response
calls on|off                           show the direct calls behind each verb
call L1 file=11 isn=1 fb='AA.'         make a direct call
mode table|line                        how records are shown
password [SOURCE], cipher FILE [SOURCE]
quit

CONDITION:  NAME = 'Meyer' and (SALARY > 30000 or CITY between 'A' and 'M')
VALUE:      'text', 12.50, 2024-12-31, X'C1C2', null, ['ENG', 'GER'], [{YEAR = 2025, BONUS = 900}]";

/// Find, read and change records with plain verbs, at a prompt or from standard input
///
/// DIR may be stopped or served, or be an adatcp:// or adatcps:// URL. A script ends at its first error.
#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Lines to carry out, in place of standard input
    #[arg(value_name = "LINE")]
    lines: Vec<String>,
}

impl Standalone for Arguments {
    fn run(&self, console: &Console) -> Outcome {
        let mut shell = Shell::new(Link::open(&self.target)?, console.clone())?;
        let outcome = match &self.lines[..] {
            [] if console.terminals().input => shell.converse(),
            [] => shell.follow(BufReader::new(console.input())),
            lines => shell.follow(lines.join("\n").as_bytes()),
        };
        let Trace { has_changes, .. } = std::mem::take(&mut *shell.trace.lock());
        // If this fails the link is gone, and the transaction with it.
        let _ = shell.client.backout();
        if has_changes {
            console.note("the changes since the last `commit` are backed out");
        }
        outcome.and(shell.client.into_link().close())
    }
}

struct Shell {
    client: Client<Link>,
    console: Console,
    trace: Arc<Mutex<Trace>>,
    /// All files where the folder is known; otherwise those used so far.
    files: Vec<Listed>,
    as_lines: bool,
    /// For `call`. The client has its own copies.
    password: Option<[u8; 8]>,
    cipher_codes: HashMap<u32, [u8; 8]>,
}

enum Flow {
    Done,
    Failed,
    Quit,
}

impl Shell {
    fn new(link: Link, console: Console) -> Outcome<Self> {
        let (mut client, trace) = (Client::new(link), Arc::new(Mutex::new(Trace::default())));
        // A prompt that hangs on another user's hold would say nothing of why.
        client.set_waiting(false);
        let (noted, out) = (Arc::clone(&trace), console.clone());
        client.observe(move |call| {
            let mut trace = noted.lock();
            trace.note(call.reply, call.buffers);
            if trace.is_shown {
                // The verb's own output will meet the same failure.
                let _ = out.say(calls::describe_briefly(call.request, call.reply, call.buffers));
            }
        });
        let (files, cipher_codes) = Default::default();
        let mut shell = Self { client, console, trace, files, as_lines: false, password: None, cipher_codes };
        shell.open()?;
        shell.list_files();
        Ok(shell)
    }

    fn open(&mut self) -> typed::Result<u32> {
        self.client.open(&Open::new().time_zone("UTC"))
    }

    fn follow(&mut self, mut script: impl BufRead) -> Outcome {
        for number in 1.. {
            let (mut line, place) = (String::new(), format!("line {number}"));
            let length =
                script.by_ref().take(MAX_LINE_BYTES).read_line(&mut line).map_err(Failure::about(&place))?;
            if length as u64 == MAX_LINE_BYTES {
                return Err(Failure::new(format_args!("{place} is too long")));
            }
            self.console.check_cancelled()?;
            match self.execute(line.trim_start_matches('\u{feff}').trim_end(), &place)? {
                Flow::Done if length > 0 => {}
                Flow::Done | Flow::Quit => break,
                Flow::Failed => return Err(Failure::exit(1)),
            }
        }
        Ok(())
    }

    /// Carries out a line, and reports any mistake behind `place`.
    fn execute(&mut self, line: &str, place: &str) -> Outcome<Flow> {
        let message = match Words::new(line).and_then(|mut words| self.dispatch(&mut words)) {
            Ok(flow) => return Ok(flow),
            Err(Mistake::Fatal(failure)) => return Err(failure),
            Err(Mistake::Plain(cause)) => escaped(&cause),
            Err(Mistake::At(at, cause)) => {
                let indent = " ".repeat(escaped(&line[..at]).width());
                format!("{}\n  {}\n  {indent}^", escaped(&cause), escaped(line))
            }
            Err(Mistake::Client(error)) => self.explain_refusal(&error),
        };
        self.console.note(format_args!("{place}: {message}"));
        Ok(Flow::Failed)
    }

    fn explain_refusal(&mut self, error: &typed::Error) -> String {
        let mut lines = vec![escaped(&error.to_string())];
        if let Some(fault) = error.fault() {
            let last = self.trace.lock().fault.clone();
            lines.extend(last.filter(|(last, _)| *last == fault).and_then(|(_, caret)| caret));
            lines.extend(explain::remedy(fault.response()).map(String::from));
            if fault.response() == Response::BACKED_OUT {
                // If the session cannot be had again, the next verb will say so.
                let _ = self.open();
            }
        }
        lines.join("\n")
    }

    fn dispatch(&mut self, words: &mut Words) -> Step<Flow> {
        if words.is_empty() {
            return Ok(Flow::Done);
        }
        match words.name("a verb; `help` lists them")?.trim_start_matches('.').to_ascii_lowercase().as_str() {
            "find" => self.find(words)?,
            "read" => self.read(words)?,
            "count" => self.count(words)?,
            "histogram" => self.histogram(words)?,
            "store" => self.store(words)?,
            "update" => self.update(words)?,
            "delete" => self.delete(words)?,
            "call" => self.call(words)?,
            "commit" => {
                words.end()?;
                self.client.commit()?;
                self.console.say("committed")?;
            }
            "backout" | "rollback" => {
                words.end()?;
                self.client.backout()?;
                self.console.say("backed out")?;
            }
            "files" | "tables" => words.end().and_then(|()| self.show_files())?,
            "fields" | "schema" => {
                self.list_files();
                let fields = self.file(words)?;
                words.end()?;
                self.console.say(fields.fdt.to_string().trim_end())?;
            }
            "explain" => self.explain(words)?,
            "calls" => self.trace.lock().is_shown = choice(words, "on", "off")?,
            "mode" => self.as_lines = choice(words, "line", "table")?,
            "password" => {
                let password = self.secret(words, "Password")?;
                self.client.set_password(&password)?;
                self.password = padded(&password);
            }
            "cipher" => {
                let file = self.file_number(words)?;
                let code = self.secret(words, "Cipher code")?;
                self.client.set_cipher_code(file, &code)?;
                self.cipher_codes.extend(padded(&code).map(|code| (u32::from(file), code)));
            }
            "help" | "?" => self.console.say(HELP)?,
            "quit" | "exit" => return words.end().map(|()| Flow::Quit),
            _ => return Err(words.refuse("there is no such verb; `help` lists them")),
        }
        Ok(Flow::Done)
    }

    /// Reads the folder's list of files again, if there is one.
    fn list_files(&mut self) -> bool {
        let Some(files) = self.client.link().files() else { return false };
        files.iter().for_each(|file| self.client.attach(file.number, Arc::clone(&file.fdt)));
        self.files = files;
        true
    }

    fn listed(&self, number: u16) -> Option<&Listed> {
        self.files.iter().find(|file| file.number == number)
    }

    fn file_number(&mut self, words: &mut Words) -> Step<u16> {
        if let Some(number) = words.try_number() {
            return Ok(number);
        }
        let name = words.name("a file's number or name")?;
        let named = |files: &[Listed]| {
            let mut alike =
                files.iter().filter(|file| !name.is_empty() && file.name.eq_ignore_ascii_case(&name));
            alike.next().filter(|_| alike.next().is_none()).map(|file| file.number)
        };
        let number = named(&self.files).or_else(|| self.list_files().then(|| named(&self.files))?);
        number.ok_or_else(|| {
            words.refuse("no file, or more than one, is known by this name; `files` lists them")
        })
    }

    fn file(&mut self, words: &mut Words) -> Step<Fields> {
        let file = self.file_number(words)?;
        let was_shown = std::mem::take(&mut self.trace.lock().is_shown);
        let present = self.client.fdt(file);
        self.trace.lock().is_shown = was_shown;
        let present = present?;
        let shape = |fdt: &crate::Fdt| {
            fdt.definitions().map(|it| (it.name(), it.is_descriptor())).collect::<Vec<_>>()
        };
        if self.listed(file).is_none_or(|listed| shape(&listed.fdt) != shape(&present)) && !self.list_files()
        {
            self.files.retain(|listed| listed.number != file);
            self.files.push(Listed {
                number: file,
                name: String::new(),
                records: 0,
                fdt: Arc::clone(&present),
            });
        }
        Ok(Fields { file, fdt: self.listed(file).map_or(present, |listed| Arc::clone(&listed.fdt)) })
    }

    fn show_files(&mut self) -> Step {
        if !self.list_files() {
            return Err(Mistake::Plain(
                "no direct call lists the files; `fields 11` shows one, by its number".into(),
            ));
        }
        let mut table = Table::new([">File", "Name", ">Records"]);
        self.files
            .iter()
            .for_each(|it| table.row([it.number.to_string(), it.name.clone(), it.records.to_string()]));
        Ok(self.console.say(table)?)
    }

    fn explain(&mut self, words: &mut Words) -> Step {
        let last = self
            .trace
            .lock()
            .fault
            .as_ref()
            .map(|(fault, _)| format!("{}/{}", fault.response(), fault.subcode()));
        let code = match last.filter(|_| words.is_empty()) {
            Some(last) => last,
            None => words.name("a response, such as 145, or a command, such as L3")?,
        };
        let text = explain::explanation(&code).map_err(|cause| words.refuse(cause))?;
        words.end()?;
        Ok(self.console.say(text)?)
    }

    /// A secret is never part of a line, which would put it in the history.
    fn secret(&self, words: &mut Words, prompt: &str) -> Step<String> {
        let source =
            if words.is_empty() { "prompt".into() } else { words.name("prompt, file:PATH or env:NAME")? };
        let source: SecretSource =
            source.parse().map_err(|_| Mistake::Plain("expected prompt, file:PATH or env:NAME".into()))?;
        words.end()?;
        let secret =
            self.console.caller.secret(&source, prompt).map_err(|error| format!("{source}: {error}"));
        secret
            .and_then(|bytes| String::from_utf8(bytes).map_err(|_| format!("{source}: it is not text")))
            .map_err(Mistake::Plain)
    }
}

fn choice(words: &mut Words, yes: &str, no: &str) -> Step<bool> {
    let chosen = [true, false].into_iter().find(|&is_yes| words.take(if is_yes { yes } else { no }));
    let chosen = chosen.ok_or_else(|| words.expected(&format!("`{yes}` or `{no}`")))?;
    words.end().map(|()| chosen)
}

fn padded(secret: &str) -> Option<[u8; 8]> {
    let mut field = [b' '; 8];
    field.get_mut(..secret.len())?.copy_from_slice(secret.as_bytes());
    Some(field)
}
