//! How other tasks reach the controller.

use tokio::sync::{mpsc, oneshot};

use crate::ApiError;
use crate::controller::Controller;
use crate::error::ApiErrorKind;

pub(crate) type Call = Box<dyn FnOnce(&mut Controller) -> Option<Reply> + Send>;
/// A reply is called with the result of storing the change.
pub(crate) type Reply = Box<dyn FnOnce(Result<(), ApiError>)>;

#[derive(Clone)]
pub(crate) struct Handle(pub(crate) mpsc::Sender<Call>);

impl Handle {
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

    /// Runs `change` on the controller, and returns once its result is on the disk.
    pub async fn change<T: Send + 'static>(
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
        let _ = self.0.send(call).await;
        receiver.await.unwrap_or_else(|_| {
            Err(ApiError::new(ApiErrorKind::Unavailable, "", "the controller is stopping"))
        })
    }
}
