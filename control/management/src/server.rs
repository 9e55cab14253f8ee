//! The server of the management socket. It reads, parses and writes outside the control loop, so
//! that a slow client or a large file cannot delay that loop.

use std::fs;
use std::io;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sys::stat::{Mode, fchmod};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::task::spawn_blocking;
use treesid_operator::{ConfigError, Source};

use crate::call::{Caller, Command, call};
use crate::messages::{Answer, Request, Response};

/// A function that turns the text of an `apply` request into the router's configuration type.
pub type Parse<C> = fn(Source) -> Result<C, ConfigError>;

/// A request may be twice as long as the largest file, because JSON escapes can double its length.
const MAX_REQUEST_LEN: u64 = 2 * Source::MAX_BYTES + 4096;
/// A client has this long to send its request, and as long again to read the answer.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(60);
/// `accept` fails at once while the process is out of file descriptors, so the loop would spin
/// without this delay.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// A listening management socket. Dropping it removes the socket's file.
pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// Listens at `path`, replacing a stale socket. It fails if another router is listening there,
    /// or if the path is another kind of file. It must be called inside a Tokio runtime.
    pub fn bind(path: &Path) -> Result<Self> {
        if let Ok(metadata) = fs::symlink_metadata(path) {
            if !metadata.file_type().is_socket() {
                bail!(
                    "{} exists and is not a socket; name another path with --socket",
                    path.display()
                );
            }
            match std::os::unix::net::UnixStream::connect(path) {
                Ok(_) => bail!(
                    "another router is using {}; stop it, or name another path with --socket",
                    path.display()
                ),
                // The socket was left behind by a router that was killed.
                Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                    drop(fs::remove_file(path))
                }
                Err(_) => {}
            }
        }
        let listener = listen(path).with_context(|| {
            format!("cannot listen at {} (--socket names another path)", path.display())
        })?;
        Ok(Self { listener, path: path.into() })
    }

    /// Accepts connections forever, and passes each request to the control loop through `calls`.
    pub async fn serve<C: Send + 'static>(&self, calls: Caller<C>, parse: Parse<C>) {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => {
                    drop(tokio::spawn(handle_connection(stream, calls.clone(), parse)))
                }
                Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn listen(path: &Path) -> io::Result<UnixListener> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // The mode is set before the path exists, so that no other user can ever connect.
    fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
    socket.bind(&SockAddr::unix(path)?)?;
    socket.listen(128)?;
    socket.set_nonblocking(true)?;
    UnixListener::from_std(socket.into())
}

async fn handle_connection<C: Send + 'static>(
    mut stream: UnixStream,
    calls: Caller<C>,
    parse: Parse<C>,
) -> Result<()> {
    let mut line = Vec::new();
    let mut reader = BufReader::new((&mut stream).take(MAX_REQUEST_LEN));
    tokio::time::timeout(CLIENT_TIMEOUT, reader.read_until(b'\n', &mut line)).await??;
    let response = match spawn_blocking(move || parse_request(&line, parse)).await? {
        Ok(command) => call(&calls, command).await?,
        Err(response) => *response,
    };
    if let Response::Done(Answer::Capture(session)) = response {
        let (stream, line) = (stream.into_std(), serde_json::to_vec(&Response::Done(&session))?);
        // A capture normally ends with a write error, when the client disconnects.
        let _ = spawn_blocking(move || session.serve(stream?, &line)).await;
        return call(&calls, Command::StopCapture).await.map(drop);
    }
    let mut line = spawn_blocking(move || serde_json::to_vec(&response)).await??;
    line.push(b'\n');
    Ok(tokio::time::timeout(CLIENT_TIMEOUT, stream.write_all(&line)).await??)
}

fn parse_request<C>(line: &[u8], parse: Parse<C>) -> Result<Command<C>, Box<Response>> {
    let request = serde_json::from_slice(line).map_err(|error| {
        Response::Failed(format!("the router cannot read the request: {error}"))
    })?;
    match request {
        Request::Show(topic, filter) => Ok(Command::Show(topic, filter)),
        Request::Explain(packet) => Ok(Command::Explain(packet)),
        Request::Probe(probe) => Ok(Command::Probe(probe)),
        Request::Capture(filter) => Ok(Command::StartCapture(filter)),
        Request::Leaves(change) => Ok(Command::Leaves(change)),
        Request::Apply { source, dry_run } => {
            Ok(Command::Apply { config: parse(source).map_err(Response::Refused)?.into(), dry_run })
        }
    }
}
