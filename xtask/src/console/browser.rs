//! Headless Chromium, driven over its DevTools pipe: JSON messages that each end in a zero byte.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::Result;

const PATIENCE: Duration = Duration::from_secs(60);
const FLAGS: &str = "--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync --disable-dev-shm-usage \
    --no-proxy-server --hide-scrollbars";

pub(super) struct Browser {
    process: Child,
    messages: Receiver<Vec<u8>>,
    last_id: u64,
    /// Of the one tab.
    session: Option<Value>,
    /// Uncaught exceptions, and what the Content-Security-Policy blocked.
    pub(super) complaints: Vec<String>,
    /// The address of every request.
    pub(super) requests: Vec<String>,
}

impl Browser {
    pub(super) fn start(chromium: &OsStr, profile: &Path) -> Result<Self> {
        // The pipe is descriptors 3 and 4. Chromium does not start as root with its sandbox.
        let script = r#"[ "$(id -u)" = 0 ] && set -- "$@" --no-sandbox
            exec "$0" "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
        let mut command = Command::new("sh");
        command.args(["-c", script]).arg(chromium).args(FLAGS.split_whitespace());
        command.arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
        command.arg(format!("--user-data-dir={}", profile.display()));
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let (sender, messages) = channel();
        let output = BufReader::new(process.stdout.take().ok_or("no pipe from the browser")?);
        std::thread::spawn(move || {
            output.split(0).map_while(Result::ok).try_for_each(|one| sender.send(one))
        });

        let (complaints, requests) = Default::default();
        let mut browser = Self { process, messages, last_id: 0, session: None, complaints, requests };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let tab = tab.map_err(|error| format!("{} did not start: {error}", chromium.display()))?;
        let attached =
            browser.call("Target.attachToTarget", json!({ "targetId": tab["targetId"], "flatten": true }))?;
        browser.session = Some(attached["sessionId"].clone());
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}))?;
        }
        let screen = json!({ "width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": false });
        browser.call("Emulation.setDeviceMetricsOverride", screen)?;
        Ok(browser)
    }

    fn call(&mut self, method: &str, parameters: Value) -> Result<Value> {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": parameters });
        if let Some(session) = &self.session {
            request["sessionId"] = session.clone();
        }
        let pipe = self.process.stdin.as_mut().ok_or("no pipe to the browser")?;
        pipe.write_all(format!("{request}\0").as_bytes())?;
        loop {
            let mut message: Value = serde_json::from_slice(&self.messages.recv_timeout(PATIENCE)?)?;
            let event = &message["params"];
            match message["method"].as_str() {
                Some("Runtime.exceptionThrown") => self.complaints.push(event.to_string()),
                Some("Log.entryAdded") if event["entry"]["source"] == "security" => {
                    self.complaints.push(event.to_string());
                }
                Some("Network.requestWillBeSent") => {
                    self.requests.extend(event["request"]["url"].as_str().map(Into::into));
                }
                None if message["error"].is_null() => return Ok(message["result"].take()),
                None => return Err(format!("{method}: {}", message["error"]).into()),
                Some(_) => {}
            }
        }
    }

    pub(super) fn visit(&mut self, url: &str) -> Result {
        self.call("Page.navigate", json!({ "url": url })).map(drop)
    }

    /// Evaluates JavaScript until it yields something true. `$` and `$$` find elements.
    pub(super) fn expect(&mut self, condition: &str) -> Result {
        let expression = format!(
            "{{ const $ = (s) => document.querySelector(s), $$ = (s) => [...document.querySelectorAll(s)]; \
             Boolean({condition}) }}"
        );
        let started = Instant::now();
        loop {
            let answer = self.call("Runtime.evaluate", json!({ "expression": expression }));
            if answer.is_ok_and(|answer| answer["result"]["value"] == true) {
                return Ok(());
            }
            if started.elapsed() > PATIENCE || !self.complaints.is_empty() {
                let page =
                    self.call("Runtime.evaluate", json!({ "expression": "document.body.innerText" }))?;
                let (text, complaints) = (&page["result"]["value"], &self.complaints);
                return Err(
                    format!("never true: {condition}\npage: {text}\ncomplaints: {complaints:?}").into()
                );
            }
            std::thread::sleep(Duration::from_millis(100));
        }
    }

    pub(super) fn expect_text(&mut self, selector: &str, text: &str) -> Result {
        self.expect(&format!("$({selector:?}).textContent.includes({text:?})"))
    }

    /// Clicks the first such element that has this text.
    pub(super) fn click(&mut self, selector: &str, text: &str) -> Result {
        self.expect(&format!(
            "($$({selector:?}).find((e) => e.textContent.includes({text:?})).click(), true)"
        ))
    }

    pub(super) fn fill(&mut self, selector: &str, value: &str) -> Result {
        self.expect(&format!(
            "($({selector:?}).value = {value:?}, $({selector:?}).dispatchEvent(new Event('change')))"
        ))
    }

    /// Writes `NAME-light.png` and `NAME-dark.png`.
    pub(super) fn photograph(&mut self, folder: &Path, name: &str) -> Result {
        for scheme in ["dark", "light"] {
            let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
            self.call("Emulation.setEmulatedMedia", json!({ "features": features }))?;
            let picture = self.call("Page.captureScreenshot", json!({}))?;
            let png =
                data_encoding::BASE64.decode(picture["data"].as_str().unwrap_or_default().as_bytes())?;
            std::fs::write(folder.join(format!("{name}-{scheme}.png")), png)?;
        }
        Ok(())
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        self.session = None;
        if self.call("Browser.close", json!({})).is_err() {
            let _ = self.process.kill();
        }
        let _ = self.process.wait();
    }
}
