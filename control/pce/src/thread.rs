//! A thread with a Tokio runtime of its own, for work that must not wait for the controller.

use std::io;

use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

/// It completes when the thread is asked to stop.
pub(crate) type MustStop = oneshot::Receiver<()>;

pub(crate) struct Thread {
    stop: oneshot::Sender<()>,
    has_stopped: oneshot::Receiver<()>,
}

/// Builds a runtime that runs its tasks on the thread that drives it.
pub(crate) fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

impl Thread {
    pub fn spawn(
        name: &str,
        runtime: Runtime,
        run: impl AsyncFnOnce(MustStop) + Send + 'static,
    ) -> io::Result<Self> {
        let ((stop, must_stop), (stopped, has_stopped)) = (oneshot::channel(), oneshot::channel());
        std::thread::Builder::new().name(name.into()).spawn(move || {
            runtime.block_on(run(must_stop));
            drop(stopped);
        })?;
        Ok(Self { stop, has_stopped })
    }

    /// Asks the thread to stop, and waits until its work has returned.
    pub async fn stop(self) {
        drop(self.stop);
        let _ = self.has_stopped.await;
    }
}
