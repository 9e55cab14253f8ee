//! A gRPC client of etcd, which moves on to the next endpoint when one fails.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::{Result, anyhow};
use axum::http::uri::PathAndQuery;
use prost::Message;
use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Status};
use tonic_prost::ProstCodec;

use super::EtcdSettings;
use super::messages::{Lease, LeaseGrantRequest, LeaseId, TxnRequest, TxnResponse};

/// This is a gRPC method's path, and whether the call needs a quorum.
type Method = (&'static str, bool);

pub(super) struct Etcd {
    pub settings: Arc<EtcdSettings>,
    /// This is the index of the endpoint to try first. All clients of one process share it, so that
    /// only one of them has to find out that an endpoint is gone.
    preferred: Arc<AtomicUsize>,
    connection: Option<(usize, Grpc<Channel>)>,
}

impl Clone for Etcd {
    /// The clone has its own connection, since that belongs to the runtime that made it.
    fn clone(&self) -> Self {
        Self {
            settings: self.settings.clone(),
            preferred: self.preferred.clone(),
            connection: None,
        }
    }
}

/// The outer errors say only that the transport has failed.
fn root_cause(error: &(dyn Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |&error| error.source()).last();
    let innermost = innermost.unwrap_or(error);
    innermost.downcast_ref().map_or(innermost.to_string(), |it: &Status| it.message().into())
}

impl Etcd {
    pub fn new(settings: EtcdSettings) -> Self {
        Self { settings: settings.into(), preferred: Arc::default(), connection: None }
    }

    /// Several attempts fit into one lease, so a dead endpoint does not cost the leader its own.
    pub fn short_timeout(&self) -> Duration {
        self.settings.lease / 4
    }

    pub async fn transact(&mut self, txn: &TxnRequest, timeout: Duration) -> Result<TxnResponse> {
        self.call(("/etcdserverpb.KV/Txn", txn.needs_quorum()), txn, timeout).await
    }

    pub async fn grant(&mut self) -> Result<Lease> {
        let request = LeaseGrantRequest { seconds: self.settings.lease.as_secs() as i64 };
        self.call(("/etcdserverpb.Lease/LeaseGrant", true), &request, self.short_timeout()).await
    }

    pub async fn renew(&mut self, id: i64) -> Result<Lease> {
        self.call(
            ("/etcdserverpb.Lease/LeaseKeepAlive", true),
            &LeaseId { id },
            self.short_timeout(),
        )
        .await
    }

    /// Ends a lease, and deletes its keys. One that has expired is no error.
    pub async fn revoke(&mut self, id: i64) -> Result<()> {
        self.call(("/etcdserverpb.Lease/LeaseRevoke", true), &LeaseId { id }, self.short_timeout())
            .await
    }

    /// Tries each endpoint at most once. An attempt that failed may still take effect, so `request`
    /// must be safe to repeat.
    async fn call<Q: Message + Clone + 'static, A: Message + Default + 'static>(
        &mut self,
        method: Method,
        request: &Q,
        timeout: Duration,
    ) -> Result<A> {
        let (first, count) =
            (self.preferred.load(Ordering::Relaxed), self.settings.endpoints.len());
        let mut causes = Vec::new();
        for index in (first..first + count).map(|index| index % count) {
            let attempt = self.attempt(index, method, request.clone());
            let cause = match tokio::time::timeout(timeout, attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => root_cause(error.as_ref()),
                Err(_) => format!("no answer in {} ms", timeout.as_millis()),
            };
            self.connection = None;
            self.preferred.store((index + 1) % count, Ordering::Relaxed);
            let endpoint = self.settings.endpoints[index].authority().map_or("", |it| it.as_str());
            causes.push((index, format!("{endpoint}: {cause}")));
        }
        causes.sort();
        Err(anyhow!(Vec::from_iter(causes.into_iter().map(|(_, cause)| cause)).join("; ")))
    }

    async fn attempt<Q: Message + 'static, A: Message + Default + 'static>(
        &mut self,
        index: usize,
        (method, needs_quorum): Method,
        request: Q,
    ) -> Result<A> {
        let mut grpc = match self.connection.as_ref().filter(|(known, _)| *known == index) {
            Some((_, grpc)) => grpc.clone(),
            None => self.connect(index).await?,
        };
        // A stream of one message is the same on the wire as a unary call, and also renews a lease.
        let mut request = Request::new(tokio_stream::once(request));
        if needs_quorum {
            // A member that is cut off from etcd's leader then fails at once.
            request.metadata_mut().insert("hasleader", "true".parse()?);
        }
        grpc.ready().await?;
        let (method, codec) = (PathAndQuery::from_static(method), ProstCodec::default());
        match grpc.client_streaming(request, method, codec).await {
            Ok(response) => Ok(response.into_inner()),
            // Only a lease that has expired gives this.
            Err(status)
                if status.code() == Code::NotFound && status.message().contains("lease") =>
            {
                Ok(A::default())
            }
            Err(status) => Err(status.into()),
        }
    }

    async fn connect(&mut self, index: usize) -> Result<Grpc<Channel>> {
        let mut endpoint = Endpoint::from(self.settings.endpoints[index].clone());
        if let Some(tls) = &self.settings.tls {
            endpoint = endpoint.tls_config(tls.load()?)?;
        }
        let grpc = Grpc::new(endpoint.connect().await?).max_decoding_message_size(usize::MAX);
        Ok(self.connection.insert((index, grpc)).1.clone())
    }
}
