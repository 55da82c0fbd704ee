//! The database and the users of one run of a case, and the steps that act on them.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use adalnkx::{ConnectOptions, Connection};
use nucleus::acb::{Architecture, ByteOrder, Charset};
use nucleus::layers::Layers;
use nucleus::server::Server;
use nucleus::{
    Database, DirectCall, Fdt, FileDefinition, Identity, Levels, ManualClock, Options, Secret, Session,
};
use nucleus_blocks::{PowerLoss, SimDisk};

use super::call::Call;
use super::parse::Line;
use super::value::{Values, Variables, between};
use super::{Mode, Result};

/// After this, a call that should have returned is reported instead of hanging the test.
const PATIENCE: Duration = Duration::from_secs(20);

/// A way to the database.
trait Caller: DirectCall + Send {
    /// Goes away without CL. When this returns, the nucleus has noticed.
    fn leave(self: Box<Self>) {}
}

impl<L: Layers> Caller for Session<L> {}

impl Caller for Connection {
    fn leave(self: Box<Self>) {
        self.disconnect().unwrap();
    }
}

type Link = Box<dyn Caller>;

struct User {
    architecture: Architecture,
    session: u64,
    /// Away while a call waits.
    link: Option<Link>,
    waiting: Option<mpsc::Receiver<(Link, Call)>>,
    /// If not set, a call that waits is broken off, so that the script fails and does not hang.
    may_wait: Arc<AtomicBool>,
    /// The control blocks by name. The last one used has the empty name too.
    calls: HashMap<String, Call>,
}

pub(super) struct World<'a, L: Layers> {
    mode: Mode<'a>,
    users: BTreeMap<String, User>,
    server: Option<Server>,
    database: Option<Database<L>>,
    disk: SimDisk,
    clock: Arc<ManualClock>,
    options: Options,
    file: u32,
    cipher_codes: Vec<Secret>,
    variables: Variables,
}

impl<'a, L: Layers> World<'a, L> {
    pub(super) fn new(mode: Mode<'a>) -> Self {
        let clock = Arc::new(ManualClock::default());
        let options = Options::new().background(false).clock(clock.clone()).block_bytes(8192);
        Self {
            mode,
            users: BTreeMap::new(),
            server: None,
            database: None,
            disk: SimDisk::new(1),
            clock,
            options: options.set("LOGSEGMENT", "16K").set("LBP", "4M").set("DIALECT", mode.dialect),
            file: 0,
            cipher_codes: Vec::new(),
            variables: Variables::new(),
        }
    }

    pub(super) fn step(&mut self, line: &Line) -> Result {
        let words: Vec<_> = line.words.iter().map(String::as_str).collect();
        if let Some(user) = words[0].strip_suffix(':') {
            return self.act(user, &words[1..], &line.expected);
        } else if words[0].len() == 2 {
            return self.act("me", &words, &line.expected);
        }
        let words: Vec<_> = words.into_iter().map(unquoted).collect();
        match (self.direct(&words), &line.expected[..]) {
            (outcome, []) => outcome,
            (Err(error), [word, text]) if word == "refused" && error.to_string().contains(unquoted(text)) => {
                Ok(())
            }
            (outcome, expected) => Err(format!("expected {}, got {outcome:?}", expected.join(" ")).into()),
        }
    }

    pub(super) fn finish(&mut self) -> Result {
        if let Some((name, _)) = self.users.iter().find(|(_, user)| user.waiting.is_some()) {
            return Err(format!("{name} has not resumed").into());
        }
        let files = self.database()?.verify(&self.cipher_codes)?;
        let problems: Vec<_> = files.into_iter().flat_map(|file| file.problems).collect();
        if problems.is_empty() { Ok(()) } else { Err(problems.join("; ").into()) }
    }

    /// The database starts at its first use, when the script has set its parameters.
    fn database(&mut self) -> Result<Database<L>> {
        match &self.database {
            Some(database) => Ok(database.clone()),
            None => Ok(self.database.insert(self.options.create_on(self.disk.shared())?).clone()),
        }
    }

    fn direct(&mut self, words: &[&str]) -> Result {
        match *words {
            ["only" | "dialects" | "architectures", ..] => {}
            ["parameters", ref settings @ ..] => {
                for setting in settings {
                    let (name, value) = setting.split_once('=').ok_or("a parameter is NAME=VALUE")?;
                    self.options = self.options.clone().set(name, value);
                }
            }
            ["define", file, fdt, ref settings @ ..] => self.define(file.parse()?, fdt, settings)?,
            ["file", file] => self.file = file.parse()?,
            ["user", name, architecture] => self.connect(name, architecture)?,
            ["drop", name] => self
                .users
                .remove(name)
                .and_then(|user| user.link)
                .ok_or("no such user, or one who waits")?
                .leave(),
            ["restart"] => self.restart(false)?,
            ["power_loss"] => self.restart(true)?,
            _ => self.administer(words)?,
        }
        Ok(())
    }

    fn administer(&mut self, words: &[&str]) -> Result {
        let database = self.database()?;
        let levels =
            |read: &str, update: &str| -> Result<_> { Ok(Levels::new(read.parse()?, update.parse()?)?) };
        match *words {
            ["advance", seconds] => {
                self.clock.advance(Duration::from_secs_f64(seconds.parse()?));
                database.enforce_time_limits();
            }
            ["stop", name] => database.stop_user(self.users.get(name).ok_or("no such user")?.session)?,
            ["checkpoint"] => database.checkpoint()?,
            ["couple", first, field, second, other] => {
                database.couple((first.parse()?, field), (second.parse()?, other))?
            }
            ["uncouple", first, second] => database.uncouple(first.parse()?, second.parse()?)?,
            ["refresh", file] => database.refresh(file.parse()?)?,
            ["delete", file] => database.delete_file(file.parse()?)?,
            ["priority", id, priority] => database.set_priority(id, priority.parse()?)?,
            ["password", name, secret] => database.set_password(name, Secret::new(secret)?)?,
            ["remove_password", name] => database.remove_password(name)?,
            ["permit", name, file, read, update] => {
                database.permit(name, file.parse()?, Some(levels(read, update)?))?
            }
            ["protect", file, read, update] => database.protect_file(file.parse()?, levels(read, update)?)?,
            ["protect", file, field, read, update] => {
                database.protect_field(file.parse()?, field, levels(read, update)?)?
            }
            _ => return Err("this is no step".into()),
        }
        Ok(())
    }

    fn define(&mut self, file: u16, fdt: &str, settings: &[&str]) -> Result {
        // A long table is several strings.
        let (lines, settings): (Vec<&str>, Vec<&str>) = settings.iter().partition(|word| word.contains(','));
        let source = format!("{fdt};{}", lines.join(";")).replace(';', "\n");
        let mut definition = FileDefinition::new(Fdt::parse(&source)?);
        for setting in settings {
            definition = match setting.split_once('=').unwrap_or((setting, "YES")) {
                ("reuse_isns", value) => definition.reuse_isns(value == "YES"),
                ("program_refresh", value) => definition.program_refresh(value == "YES"),
                ("system_field_values", count) => definition.system_field_values(count.parse()?),
                ("adam_key", name) => definition.adam_key(name.parse()?),
                ("cipher", code) => {
                    self.cipher_codes.push(Secret::new(code)?);
                    definition.cipher_code(Secret::new(code)?)
                }
                _ => return Err(format!("{setting} is no file setting").into()),
            };
        }
        self.file = file.into();
        Ok(self.database()?.define(file, definition)?)
    }

    fn restart(&mut self, loses_power: bool) -> Result {
        let database = self.database()?;
        if loses_power {
            self.disk = self.disk.power_loss_with(PowerLoss::Drop);
            drop(database.close());
        } else {
            database.close()?;
        }
        self.users.clear();
        self.server = None;
        self.database = Some(self.options.open_on(self.disk.shared())?);
        Ok(())
    }

    fn connect(&mut self, name: &str, architecture: &str) -> Result {
        let architecture = match architecture {
            "native" => Architecture::NATIVE,
            "big-endian" => Architecture { byte_order: ByteOrder::Big, charset: Charset::Ascii },
            "ebcdic" => Architecture::MAINFRAME,
            _ => return Err(format!("{architecture} is no architecture").into()),
        };
        let (database, may_wait) = (self.database()?, Arc::new(AtomicBool::new(false)));
        let (session, link): (_, Link) = if self.mode.has("tcp") {
            let server = self.server.take().map_or_else(|| Server::start(&database, "127.0.0.1:0"), Ok)?;
            let options = ConnectOptions::new()
                .architecture(architecture)
                .identity(name, "script")
                .reply_timeout(PATIENCE);
            // Sessions are numbered in turn, and nobody else is connecting.
            let session = database.session().number() + 1;
            (session, Box::new(options.connect(&self.server.insert(server).url())?))
        } else {
            let mut identity = Identity::default();
            (identity.user, identity.node) = (format!("{name:8}").as_bytes().try_into()?, *b"script  ");
            let (mut link, watched) = (database.session_for(identity, architecture), Arc::clone(&may_wait));
            link.watch_caller(move || watched.load(Ordering::SeqCst));
            (link.number(), Box::new(link))
        };
        let link = Some(link);
        self.users.insert(
            name.into(),
            User { architecture, session, link, waiting: None, may_wait, calls: HashMap::new() },
        );
        Ok(())
    }

    /// A call, or a look at one that waits.
    fn act(&mut self, name: &str, words: &[&str], expected: &[String]) -> Result {
        if !self.users.contains_key(name) {
            self.connect(name, self.mode.architecture)?;
        }
        let (database, user) = (self.database()?, self.users.get_mut(name).unwrap());
        let values = &mut Values { architecture: user.architecture, variables: &mut self.variables };
        let (command, inputs) = match words {
            ["waits"] => return user.see_waiting(&database),
            ["resumes"] => return user.resume()?.check(expected, values),
            _ => words.split_first().ok_or("the command is missing")?,
        };
        let block = inputs.iter().find_map(|word| word.strip_prefix("cb="));
        let mut call = match (inputs.contains(&"again"), block.and_then(|block| user.calls.get(block))) {
            (true, _) => user.calls.get("").ok_or("there was no call before")?.clone(),
            (_, Some(call)) => call.clone(),
            _ => Call::new(self.file, self.mode.has("acb"), values.blank()),
        };
        call.set_command(command, values)?;
        let mut times = 1;
        for word in inputs.iter().filter(|&&word| word != "again") {
            match word.split_once('=').ok_or(format!("{word} is no input"))? {
                ("times", count) => times = count.parse()?,
                ("cb", _) => {}
                (name, value) => call.set(name, value, values)?,
            }
        }
        if expected == ["waits"] {
            user.begin(call)?;
            return user.see_waiting(&database);
        }
        let link = user.link.as_mut().ok_or("the user is waiting")?;
        let outcome = (0..times).try_for_each(|_| {
            call.make(link);
            call.check(expected, values)
        });
        user.calls.extend(block.into_iter().chain([""]).map(|block| (block.into(), call.clone())));
        outcome
    }
}

impl User {
    fn begin(&mut self, mut call: Call) -> Result {
        let mut link = self.link.take().ok_or("the user is waiting")?;
        let (sender, receiver) = mpsc::channel();
        self.may_wait.store(true, Ordering::SeqCst);
        self.waiting = Some(receiver);
        std::thread::spawn(move || {
            call.make(&mut link);
            drop(sender.send((link, call)));
        });
        Ok(())
    }

    fn see_waiting<L: Layers>(&mut self, database: &Database<L>) -> Result {
        while !database.is_waiting(self.session) {
            match self.waiting.as_ref().ok_or("no call has begun")?.try_recv() {
                Err(mpsc::TryRecvError::Empty) => std::thread::yield_now(),
                returned => {
                    return Err(
                        format!("expected a wait, got rsp={}", self.take_back(returned?).response()).into()
                    );
                }
            }
        }
        Ok(())
    }

    fn resume(&mut self) -> Result<&Call> {
        let returned = self.waiting.as_ref().ok_or("no call has begun")?.recv_timeout(PATIENCE);
        Ok(self.take_back(returned.map_err(|_| "the call still waits")?))
    }

    fn take_back(&mut self, (link, call): (Link, Call)) -> &Call {
        self.may_wait.store(false, Ordering::SeqCst);
        (self.link, self.waiting) = (Some(link), None);
        self.calls.insert(String::new(), call);
        &self.calls[""]
    }
}

fn unquoted(word: &str) -> &str {
    between(word, "\"", "\"").unwrap_or(word)
}
