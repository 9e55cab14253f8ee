//! Telling a refusal by the kernel's verifier from other reasons why a program does not load.

use std::cell::RefCell;
use std::{fmt, io};

use libbpf_rs::PrintLevel;

const LAST_LINES: usize = 4;

thread_local! {
    static WARNINGS: RefCell<String> = const { RefCell::new(String::new()) };
}

/// The verifier's refusal of a program. It is the payload of an [`io::Error`] of kind
/// `InvalidData`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierError {
    /// The name of the program's C function.
    pub program: String,
    /// The end of the verifier's log, which says why.
    pub last_lines: Vec<String>,
}

impl VerifierError {
    /// Returns the refusal that `error` carries, or `None` if the load failed for another reason.
    pub fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    fn in_warnings(warnings: &str) -> Option<Self> {
        let (before, log) = warnings.split_once("': -- BEGIN PROG LOAD LOG --\n")?;
        let lines = log.split("-- END PROG LOAD LOG --").next()?.lines();
        let lines: Vec<_> = lines
            .filter(|line| !line.trim().is_empty() && !line.starts_with("processed "))
            .collect();
        let last_lines = lines[lines.len().saturating_sub(LAST_LINES)..].iter();
        Some(Self {
            program: before.rsplit('\'').next()?.into(),
            last_lines: last_lines.map(|line| line.trim().into()).collect(),
        })
    }
}

impl fmt::Display for VerifierError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (program, lines) = (&self.program, self.last_lines.join(" | "));
        write!(f, "the kernel's verifier refused the program `{program}`, ending with: {lines}")
    }
}

impl std::error::Error for VerifierError {}

/// Runs `load`. libbpf gives the verifier's log only to its logger, so that is where it is taken from.
pub(crate) fn explained<T>(load: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    libbpf_rs::set_print(Some((PrintLevel::Warn, |_, text| {
        tracing::debug!("{}", text.trim_end());
        WARNINGS.with_borrow_mut(|warnings| warnings.push_str(&text));
    })));
    WARNINGS.take();
    let (loaded, warnings) = (load(), WARNINGS.take());
    loaded.map_err(|error| match VerifierError::in_warnings(&warnings) {
        Some(refusal) => io::Error::new(io::ErrorKind::InvalidData, refusal),
        None => error,
    })
}
