//! httperf's session logs, and CloudSuite's video logs, which add to them.

use std::path::Path;
use std::time::Duration;

use super::texts::{check_head, method};
use crate::profile::syntax::error::Result;
use crate::profile::syntax::text::for_each_line;
use crate::profile::syntax::tree::Node;
use crate::workload::scenario::{Action, Log, Scenario, Script, Step, Text, Think};

const MAX_PAUSE_S: f64 = 24.0 * 3600.0;

pub fn read(list: &Node, scenario: &mut Scenario) -> Result<()> {
    let mut logs = Vec::new();
    for table in list.items() {
        let path = Path::new(table["file"].text());
        let name = table
            .get("name")
            .map_or(path.file_stem().unwrap_or_default().to_string_lossy(), |it| it.text().into());
        if !scenario.rows.iter().any(|row| *row == name) {
            scenario.rows.push(name.to_string());
        }
        let row = scenario.rows.iter().position(|row| *row == name).expect("it was just added");
        let start = scenario.actions.len();
        let mut reader = Reader {
            actions: &mut scenario.actions,
            row,
            ends: vec![start],
            unfinished: String::new(),
        };
        for_each_line(path, |line| reader.line(line))?;
        if !reader.unfinished.is_empty() {
            return Err(
                table["file"].error("its last line ends in a backslash; is the file cut short?")
            );
        }
        reader.ends.push(reader.actions.len());
        reader.ends.dedup();
        let sessions: Vec<_> = reader.ends.windows(2).map(|pair| pair[0]..pair[1]).collect();
        if sessions.is_empty() {
            return Err(table["file"].error("it has no request; check the path"));
        }
        logs.push(Log { weight: table["weight"].number(), sessions });
    }
    if logs.iter().all(|log| log.weight == 0.0) {
        return Err(list.error("the weights sum to 0; make one of them positive"));
    }
    scenario.script = Script::Logs(logs);
    Ok(())
}

struct Reader<'a> {
    actions: &'a mut Vec<Action>,
    row: usize,
    /// Session boundaries, as indices into `actions`: the start of the first, then the end of each.
    ends: Vec<usize>,
    /// The start of a line that was continued with a backslash.
    unfinished: String,
}

impl Reader<'_> {
    fn line(&mut self, line: &str) -> std::result::Result<(), String> {
        if let Some(start) = line.trim_end().strip_suffix('\\').filter(|_| !line.starts_with('#')) {
            self.unfinished += start;
            return Ok(());
        }
        let line = std::mem::take(&mut self.unfinished) + line;
        if line.trim_start().starts_with('#') {
            return Ok(());
        }
        let words = words(&line)?;
        let Some((path, settings)) = words.split_first() else {
            self.ends.push(self.actions.len());
            return Ok(());
        };
        let mut step = Step::get(Text::literal(path));
        step.in_burst = line.starts_with(char::is_whitespace);
        if !step.in_burst {
            self.actions.push(Action { row: self.row, ..Action::default() });
        }
        let has_burst = self.ends.last() != Some(&self.actions.len());
        let action = self.actions.last_mut().filter(|_| has_burst);
        let action = action.ok_or(
            "an indented request joins the one above, and there is none; remove the indent",
        )?;
        let mut headers = Vec::new();
        settings.iter().try_for_each(|setting| apply(setting, action, &mut step, &mut headers))?;
        check_head(path, &headers).map_err(|cause| cause.to_string())?;
        step.headers =
            headers.into_iter().map(|(name, value)| (name, Text::literal(&value))).collect();
        action.steps.push(step);
        Ok(())
    }
}

fn apply(
    setting: &str,
    action: &mut Action,
    step: &mut Step,
    headers: &mut Vec<(String, String)>,
) -> std::result::Result<(), String> {
    let (name, value) = setting.split_once('=').unwrap_or((setting, ""));
    let seconds = || match value.parse() {
        Ok(seconds) if (0.0..=MAX_PAUSE_S).contains(&seconds) => {
            Ok(Duration::from_secs_f64(seconds))
        }
        _ => Err(format!("{name} is {value:?}; give seconds, such as 1.5")),
    };
    match &*name.to_ascii_lowercase() {
        "method" => {
            step.method = method(value).ok_or(format!(
                "xgen cannot send the method {value:?}; use GET, POST, PUT, DELETE, HEAD or PATCH"
            ))?
        }
        "think" => action.think = Think::Fixed(seconds()?),
        "pace_time" => action.think = Think::Paced(seconds()?),
        "timeout" => action.limit = Some(seconds()?).filter(|limit| !limit.is_zero()),
        "contents" => step.body = Some(Text::literal(value)),
        "cookie" => headers.push(("Cookie".into(), value.into())),
        "headers" => {
            for header in value.lines().filter(|line| !line.trim().is_empty()) {
                let (name, value) = header
                    .split_once(':')
                    .ok_or("a header has no colon; write headers='Name: value'")?;
                headers.push((name.trim().into(), value.trim().into()));
            }
        }
        // Ignored: the expected reply size, and the HTTP version, since xgen always sends HTTP/1.1.
        "size" | "http" => {}
        _ => {
            return Err(format!(
                "{name:?} is no setting of a request; those are method, think, contents, pace_time, \
                 timeout, headers, cookie, size and http, each with ="
            ));
        }
    }
    Ok(())
}

/// A value may be quoted, and within the quotes a backslash escapes as in C.
fn words(line: &str) -> std::result::Result<Vec<String>, String> {
    let (mut words, mut word, mut quote) = (Vec::new(), String::new(), None);
    let mut characters = line.chars().chain([' ']);
    while let Some(character) = characters.next() {
        match (character, quote) {
            ('\\', Some(_)) => word.extend(characters.next().map(|escaped| match escaped {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                other => other,
            })),
            (_, Some(open)) if character == open => quote = None,
            ('\'' | '"', None) if !words.is_empty() && word.ends_with('=') => {
                quote = Some(character)
            }
            (_, None) if character.is_whitespace() => {
                words.extend(Some(std::mem::take(&mut word)).filter(|it| !it.is_empty()))
            }
            _ => word.push(character),
        }
    }
    quote.map_or(Ok(words), |open| Err(format!("a {open} is not closed")))
}
