//! How other tasks reach the controller.

use tokio::sync::{mpsc, oneshot};

use crate::ApiError;
use crate::cluster::Election;
use crate::controller::Controller;
use crate::views::ClusterView;

pub(crate) type Call = Box<dyn FnOnce(&mut Controller) -> Option<Reply> + Send>;
/// A reply is called with the result of storing the change.
pub(crate) type Reply = Box<dyn FnOnce(Result<(), ApiError>)>;

#[derive(Clone)]
pub(crate) struct Handle {
    pub calls: mpsc::Sender<Call>,
    /// A controller that uses SQLite has none.
    pub election: Option<Election>,
}

impl Handle {
    pub fn cluster(&self) -> Option<ClusterView> {
        self.election.as_ref().map(|election| election.state().view())
    }

    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Controller) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let (sender, receiver) = oneshot::channel();
        let call = move |controller: &mut Controller| {
            let _ = sender.send(read(controller));
            None
        };
        self.call(Box::new(call), receiver).await
    }

    /// Runs `change` on the controller, and returns once its result is stored. A follower refuses.
    pub async fn change<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Controller) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.update(|controller| match controller.is_follower() {
            true => Err(ApiError::unavailable("the leader is changing, so nothing was changed")),
            false => change(controller),
        })
        .await
    }

    /// Does what [`change`](Self::change) does, for what even a follower keeps for itself.
    pub async fn update<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Controller) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let (sender, receiver) = oneshot::channel();
        let call = move |controller: &mut Controller| {
            let outcome = change(controller);
            Some(Box::new(move |stored: Result<(), ApiError>| {
                drop(sender.send(outcome.and_then(|value| stored.map(|()| value))))
            }) as Reply)
        };
        self.call(Box::new(call), receiver).await
    }

    async fn call<T>(
        &self,
        call: Call,
        receiver: oneshot::Receiver<Result<T, ApiError>>,
    ) -> Result<T, ApiError> {
        let _ = self.calls.send(call).await;
        receiver.await.unwrap_or_else(|_| Err(ApiError::unavailable("the controller is stopping")))
    }
}
