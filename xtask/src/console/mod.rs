//! `cargo xtask console`: uses the web console in a real browser, on the demo database while it is busy.

mod browser;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use adalnkx::{Client, ConnectOptions, Connection, Isn, Open, Record, field};

use self::browser::Browser;
use crate::server::{ANY_PORT, Server, build_nucleus};
use crate::{Result, output};

const STAFF: u16 = 11;
const NOTES: u16 = 12;
const NOTES_FDT: &str = "1,AA,80,A,DE ; NOTE\n1,AB,15,P ; AMOUNT decimals=2\n1,AC,8,A ; PIN\n";
const MARKUP: &str = "<img src=x onerror=alert(1)><script>alert(2)</script>&amp;";
const PASSWORD: &str = "sesame";

#[derive(clap::Args)]
pub(crate) struct Console {
    /// The browser
    #[arg(long, value_name = "PROGRAM", default_value = "chromium")]
    chromium: OsString,
    /// Keep a picture of each page here, light and dark
    #[arg(long, value_name = "DIR")]
    screenshots: Option<PathBuf>,
    /// Test this binary rather than build one
    #[arg(long, value_name = "FILE")]
    nucleus: Option<PathBuf>,
}

impl Console {
    pub(crate) fn run(self) -> Result {
        let nucleus = self.nucleus.as_ref().map_or_else(build_nucleus, |path| Ok(path.canonicalize()?))?;
        let home = tempfile::tempdir()?;
        self.screenshots.iter().try_for_each(std::fs::create_dir_all)?;
        prepare(&nucleus, home.path())?;
        let mut server = Server::start_with(
            Command::new(&nucleus),
            &home.path().join("db"),
            ANY_PORT,
            &["--http", ANY_PORT],
        )?;
        let link = server.announced("console at ")?;
        let mut browser = Browser::start(&self.chromium, &home.path().join("profile"))?;

        let connect = |id: &str, login: &str| -> Result<Client<Connection>> {
            let options = ConnectOptions::new().identity(login, "app1");
            let mut client = Client::new(options.connect(&format!("adatcp://{}", server.address))?);
            client.open(&Open::new().user_id(id))?;
            Ok(client)
        };
        let mut payroll = connect("PAYROLL", "batch")?;
        let (mut clerk, mut web) = (connect("CLERK", "desk")?, connect("WEB", "www")?);
        let amount = 1_234_567_890_123_456_789_012_345_678_i128;
        payroll.set_password(PASSWORD)?;
        payroll.store(NOTES, &Record::new().with("AA", MARKUP).with("AB", amount).with("AC", "4711"))?;
        payroll.commit()?;
        let in_lisbon = payroll.find_isns(STAFF, &field("AJ").eq("Lisbon"))?;
        payroll.read_held(STAFF, Isn::MIN)?;

        let is_over = AtomicBool::new(false);
        std::thread::scope(|scope| -> Result {
            let waiter = scope.spawn(|| clerk.read_held(STAFF, Isn::MIN).map(drop));
            let worker = scope.spawn(|| keep_busy(&mut web, &is_over));
            let seen = self.watch_activity(&mut browser, &link);
            is_over.store(true, Ordering::Relaxed);
            drop(payroll);
            for user in [waiter, worker] {
                user.join().map_err(|_| "a user panicked")??;
            }
            seen
        })?;
        browser.expect_text("#waits", "Nobody is waiting")?;
        // This server does not replicate, so the page is told of a lag on the way in.
        browser.expect(
            "window.fetch = ((real) => async (...request) => {
                const reply = await real(...request);
                if (!reply.ok || !reply.url.includes('status')) return reply;
                const replication = { role: 'follower', is_connected: true, lag_seconds: 2.5, lag_bytes: 4096 };
                return Response.json({ ...await reply.json(), replication });
            })(fetch)",
        )?;
        browser.expect_text(".tiles", "Replication lag, follower2.5 s4,096 bytes")?;
        self.browse_staff(&mut browser, &in_lisbon)?;
        self.browse_notes(&mut browser)?;

        let (origin, token) = link.split_once("#token=").ok_or("the link has no token")?;
        browser.visit(&format!("{origin}#token=wrong"))?;
        browser.expect_text("main", "That token is not valid")?;
        self.photograph(&mut browser, "sign-in")?;
        browser.fill("input", token)?;
        browser.click("button", "Sign in")?;
        browser.expect_text("nav", "STAFF")?;
        drop(server);
        browser.expect_text("footer", "The server does not answer")?;

        let is_amiss =
            |url: &&String| !url.starts_with(origin) || url.contains(token) || url.contains(PASSWORD);
        if let Some(amiss) = browser.requests.iter().find(is_amiss).or(browser.complaints.first()) {
            return Err(format!("the page must not cause this: {amiss}").into());
        }
        println!("the console works: {} requests, all to its own address", browser.requests.len());
        Ok(())
    }

    fn photograph(&self, browser: &mut Browser, name: &str) -> Result {
        self.screenshots.iter().try_for_each(|folder| browser.photograph(folder, name))
    }

    fn watch_activity(&self, browser: &mut Browser, link: &str) -> Result {
        browser.visit(link)?;
        browser.expect("/CLERK waits for \\d+ PAYROLL/.test($('#waits').textContent)")?;
        browser.expect("!location.href.includes('token')")?;
        browser.expect_text("#users", "batch@app1")?;
        browser.expect("parseInt($('.tile b').textContent) > 0")?;
        browser.expect("$$('#commands tr').some((row) => /^L1.*\\d [µm]s/.test(row.textContent))")?;
        if self.screenshots.is_some() {
            browser.expect("$('polyline').points.length >= 28")?;
        }
        self.photograph(browser, "activity")
    }

    fn browse_staff(&self, browser: &mut Browser, in_lisbon: &[Isn]) -> Result {
        let begins_at = |isn: u32| format!("$('.records td').textContent === '{isn}'");
        browser.click("nav a", "STAFF")?;
        browser.expect_text(".records thead", "FIRST-NAME")?;
        browser.click(".pager button", "Next")?;
        browser.expect(&begins_at(51))?;
        browser.click(".pager button", "Previous")?;
        browser.expect(&begins_at(1))?;
        self.photograph(browser, "records")?;

        browser.click(".tabs a", "Descriptors")?;
        browser.fill("[name=descriptor]", "AS")?;
        browser.expect_text(".frequencies", "32000")?;
        self.photograph(browser, "salaries")?;
        browser.fill("[name=descriptor]", "AJ")?;
        browser.expect_text(".frequencies", &format!("Lisbon{}", in_lisbon.len()))?;
        self.photograph(browser, "cities")?;
        browser.click(".frequencies button", "Lisbon")?;
        browser.expect_text(".summary", &format!("{} found", in_lisbon.len()))?;
        browser.click(".pager button", "Next")?;
        browser.expect(&begins_at(in_lisbon[50].get()))?;

        browser.fill("[name=field]", "AS")?;
        browser.fill("[name=operator]", "gt")?;
        browser.fill("[name=value]", "much")?;
        browser.click("button", "Search")?;
        browser.expect_text(".problem", "it is not a number")?;
        browser.click(".chip", "much")?;
        browser.fill("[name=value]", "70000")?;
        browser.click("button", "Search")?;
        browser.expect(
            "$('.records td') && $$('.records tbody tr').every((row) => row.cells[6].textContent > 70000)",
        )?;
        browser.click(".records td", "Lisbon")?;
        browser.expect_text(".detail", "AR1 YEAR")?;
        self.photograph(browser, "search")?;

        browser.click(".tabs a", "Fields")?;
        browser.expect_text(".fields", "periodic group")?;
        self.photograph(browser, "fields")
    }

    fn browse_notes(&self, browser: &mut Browser) -> Result {
        browser.click("nav a", "NOTES")?;
        browser.expect_text(".records", &format!("{MARKUP}12345678901234567890123456.78"))?;
        browser.expect("!$('main img, main script') && !$('main').textContent.includes('4711')")?;
        browser.expect_text(".summary", "Protected: PIN")?;
        self.photograph(browser, "protected")?;
        browser.fill("[name=password]", PASSWORD)?;
        browser.click("button", "Unlock")?;
        browser.expect_text(".records", "4711")?;
        browser.click(".tabs a", "Descriptors")?;
        browser.expect_text(".frequencies", MARKUP)?;
        browser.expect("!$('main img, main script')")
    }
}

/// The demo database, and a file with a protected field.
fn prepare(nucleus: &Path, home: &Path) -> Result {
    std::fs::write(home.join("notes.fdt"), NOTES_FDT)?;
    std::fs::write(home.join("password"), PASSWORD)?;
    for line in [
        "demo --keep db",
        "define db 12 notes.fdt --name NOTES",
        "security db password clerk --from file:password",
        "security db permit clerk 12 --read 5 --update 5",
        "security db protect 12 --field PIN --read 5 --update 5",
    ] {
        output(Command::new(nucleus).args(line.split(' ')).current_dir(home))?;
    }
    Ok(())
}

fn keep_busy(client: &mut Client<Connection>, is_over: &AtomicBool) -> adalnkx::Result<()> {
    let mut random = fastrand::Rng::with_seed(1);
    let mut anyone = || Isn::new(random.u32(2..5000)).unwrap_or(Isn::MAX);
    while !is_over.load(Ordering::Relaxed) {
        for _ in 0..8 {
            client.read(STAFF, anyone())?;
        }
        client.count(STAFF, &field("AP").eq("DBA"))?;
        client.update(STAFF, anyone(), &Record::new().with("AZ", ["ENG", "ITA"]))?;
        client.commit()?;
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
