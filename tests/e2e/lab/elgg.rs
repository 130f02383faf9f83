//! A strict stand-in for Elgg: its routes, with every cookie, token, field and id checked.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};

use super::Host;

const FIRST_GUID: usize = 100;

pub struct Elgg {
    pub address: String,
    site: Arc<Mutex<Site>>,
}

#[derive(Default)]
pub struct Site {
    /// Names and passwords, in the order of their ids.
    pub accounts: Vec<(String, String)>,
    /// By method and path.
    pub served: BTreeMap<String, u64>,
    pub refused: Vec<String>,
    /// By cookie: who is logged in. Logging in or out starts another session.
    sessions: Vec<Option<usize>>,
    /// By id: who opened it.
    chats: Vec<usize>,
}

struct Request {
    route: String,
    session: Option<usize>,
    fields: HashMap<String, String>,
}

enum Reply {
    Body(String),
    Forward(&'static str),
}

impl Elgg {
    pub fn start(host: &Host) -> Self {
        let listener = host.enter(|| TcpListener::bind((host.address, 0)).unwrap());
        let (address, site) = (listener.local_addr().unwrap().to_string(), Arc::default());
        let shared = Arc::clone(&site);
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let site = Arc::clone(&shared);
                std::thread::spawn(move || serve(&client, &site));
            }
        });
        Self { address, site }
    }

    pub fn site(&self) -> MutexGuard<'_, Site> {
        self.site.lock().unwrap()
    }
}

fn serve(mut client: &TcpStream, site: &Mutex<Site>) {
    let mut reader = BufReader::new(client);
    _ = client.set_nodelay(true);
    while let Some(request) = read(&mut reader) {
        let mut site = site.lock().unwrap();
        let mut session = request.session.unwrap_or_else(|| site.new_session(None));
        let (head, body) = match site.answer(&request, &mut session) {
            Some(Reply::Body(body)) => ("200 OK".into(), body),
            Some(Reply::Forward(to)) => (
                format!("302 Found\r\nLocation: http://{}{to}", client.local_addr().unwrap()),
                "".into(),
            ),
            None => {
                site.refused.push(format!("{} {:?}", request.route, request.fields));
                ("403 Forbidden".into(), "".into())
            }
        };
        *site.served.entry(request.route).or_default() += 1;
        let (cookie, len) = (format!("Set-Cookie: Elgg={session}; path=/"), body.len());
        let reply = format!("HTTP/1.1 {head}\r\n{cookie}\r\nContent-Length: {len}\r\n\r\n{body}");
        _ = client.write_all(reply.as_bytes());
    }
}

fn read(reader: &mut impl BufRead) -> Option<Request> {
    let head: Vec<_> =
        reader.lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
    let header = |start| head.iter().find_map(|line| line.strip_prefix(start));
    let (line, _) = head.first()?.rsplit_once(' ')?;
    let (route, query) = line.split_once('?').unwrap_or((line, ""));
    let mut body = String::new();
    let len = header("Content-Length: ").map_or(0, |len| len.parse().unwrap());
    reader.take(len).read_to_string(&mut body).ok()?;
    if header("Content-Type: ") != Some("application/x-www-form-urlencoded") {
        body.clear();
    }
    let pairs = query.split('&').chain(body.split('&')).filter_map(|pair| pair.split_once('='));
    Some(Request {
        route: route.into(),
        session: header("Cookie: Elgg=").map(|id| id.parse().unwrap()),
        fields: pairs.map(|(name, value)| (name.into(), value.into())).collect(),
    })
}

impl Site {
    fn new_session(&mut self, account: Option<usize>) -> usize {
        self.sessions.push(account);
        self.sessions.len() - 1
    }

    fn page(&self, session: usize) -> Reply {
        let user = self.sessions[session].map(|it| FIRST_GUID + it).map(|guid| {
            format!(r#"<script>new elgg.ElggUser({{"guid":{guid},"type":"user"}})</script><a href="action/logout">"#)
        });
        Reply::Body(format!(
            r#"{}<input type="hidden" name="__elgg_token" value="a+b/{session}" />
               <input type="hidden" name="__elgg_ts" value="1{session}" />"#,
            user.unwrap_or_default()
        ))
    }

    fn answer(&mut self, request: &Request, session: &mut usize) -> Option<Reply> {
        let field = |name| request.fields.get(name).filter(|value| !value.is_empty());
        let known = self.accounts.len();
        let account = |name| {
            field(name)?.parse::<usize>().ok()?.checked_sub(FIRST_GUID).filter(|&it| it < known)
        };
        let user = self.sessions[*session];
        if request.route.contains(" /action/") {
            let expected = (&format!("a%2Bb%2F{session}"), &format!("1{session}"));
            (field("__elgg_token").zip(field("__elgg_ts"))? == expected).then_some(())?;
        }
        let done = |is_right: bool| is_right.then_some(Reply::Forward("/activity"));
        let empty = |is_right: bool| is_right.then_some(Reply::Body(String::new()));
        match &*request.route {
            "GET /" | "GET /register" => Some(self.page(*session)),
            "GET /activity" => user.map(|_| self.page(*session)),
            "GET /css/elgg.css" | "GET /js/elgg.js" | "GET /_graphics/elgg_sprites.png" => {
                empty(true)
            }
            "POST /action/register" => {
                let (name, password) = (field("username")?, field("password")?);
                field("name")
                    .and(field("email"))
                    .and(field("password2"))
                    .filter(|it| *it == password)?;
                self.accounts.iter().all(|(taken, _)| taken != name).then_some(())?;
                self.accounts.push((name.clone(), password.clone()));
                *session = self.new_session(Some(known));
                done(true)
            }
            "POST /action/login" => {
                let given = (field("username")?.clone(), field("password")?.clone());
                *session =
                    self.new_session(Some(self.accounts.iter().position(|it| *it == given)?));
                done(true)
            }
            "GET /action/logout" => {
                self.sessions[*session].take()?;
                *session = self.new_session(None);
                Some(Reply::Forward("/"))
            }
            "POST /action/wall/status" => {
                done(account("container_guid")? == user? && field("status").is_some())
            }
            "POST /action/friends/add" => done(account("friend")? != user?),
            "POST /action/elggchat/create" => {
                (account("invite")? != user?).then(|| self.chats.push(user.unwrap()))?;
                Some(Reply::Body((self.chats.len() - 1).to_string()))
            }
            "POST /action/elggchat/post_message" => {
                let owner = *self.chats.get(field("chatsession")?.parse::<usize>().ok()?)?;
                empty(owner == user? && field("chatmessage").is_some())
            }
            "GET /action/elggchat/poll" | "POST /activity/proc/updateriver" => {
                empty(user.is_some())
            }
            _ => None,
        }
    }
}
