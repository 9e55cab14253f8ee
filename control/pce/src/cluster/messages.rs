//! The messages of etcd's v3 API that the controller uses, with only the fields that it needs.
//!
//! They are declared here because generating them would make every build need `protoc`.

use prost::{Message, Oneof};

#[derive(Clone, Message)]
pub struct ResponseHeader {
    #[prost(uint64, tag = "1")]
    pub cluster_id: u64,
}

#[derive(Clone, Message)]
pub struct KeyValue {
    #[prost(bytes, tag = "1")]
    pub key: Vec<u8>,
    #[prost(int64, tag = "2")]
    pub create_revision: i64,
    #[prost(bytes, tag = "5")]
    pub value: Vec<u8>,
}

/// This is both a `RangeRequest` and a `DeleteRangeRequest`. Without an end, it names one key.
#[derive(Clone, Message)]
pub struct KeyRange {
    #[prost(string, tag = "1")]
    pub key: String,
    #[prost(string, tag = "2")]
    pub range_end: String,
    /// At most this many keys are read, unless it is 0.
    #[prost(int64, tag = "3")]
    pub limit: i64,
    /// The member answers from its own copy, which needs no quorum but may be out of date.
    #[prost(bool, tag = "7")]
    pub serializable: bool,
}

impl KeyRange {
    pub fn new(key: String, range_end: String) -> Self {
        Self { key, range_end, limit: 0, serializable: false }
    }
}

#[derive(Clone, Message)]
pub struct RangeResponse {
    #[prost(message, repeated, tag = "2")]
    pub kvs: Vec<KeyValue>,
}

#[derive(Clone, Message)]
pub struct PutRequest {
    #[prost(string, tag = "1")]
    pub key: String,
    #[prost(bytes, tag = "2")]
    pub value: Vec<u8>,
    #[prost(int64, tag = "3")]
    pub lease: i64,
}

#[derive(Clone, Oneof)]
pub enum Operation {
    #[prost(message, tag = "1")]
    Range(KeyRange),
    #[prost(message, tag = "2")]
    Put(PutRequest),
    #[prost(message, tag = "3")]
    Delete(KeyRange),
}

#[derive(Clone, Message)]
pub struct RequestOp {
    #[prost(oneof = "Operation", tags = "1, 2, 3")]
    pub request: Option<Operation>,
}

#[derive(Clone, Message)]
pub struct ResponseOp {
    #[prost(message, optional, tag = "1")]
    pub range: Option<RangeResponse>,
}

/// This tests for equality, which is the default of the field that is left out.
#[derive(Clone, Message)]
pub struct Compare {
    #[prost(int32, tag = "2")]
    target: i32,
    #[prost(string, tag = "3")]
    key: String,
    #[prost(int64, optional, tag = "5")]
    create_revision: Option<i64>,
    #[prost(bytes, optional, tag = "7")]
    value: Option<Vec<u8>>,
}

impl Compare {
    /// Holds if `key` was created in `revision`. A key that does not exist has 0.
    pub fn created(key: String, revision: i64) -> Self {
        Self { target: 1, key, create_revision: Some(revision), value: None }
    }

    pub fn has_value(key: String, value: Vec<u8>) -> Self {
        Self { target: 3, key, create_revision: None, value: Some(value) }
    }
}

#[derive(Clone, Message)]
pub struct TxnRequest {
    #[prost(message, repeated, tag = "1")]
    compare: Vec<Compare>,
    #[prost(message, repeated, tag = "2")]
    success: Vec<RequestOp>,
    #[prost(message, repeated, tag = "3")]
    failure: Vec<RequestOp>,
}

impl TxnRequest {
    pub fn new(compare: Vec<Compare>, success: Vec<Operation>, failure: Vec<Operation>) -> Self {
        let wrap =
            |all: Vec<_>| all.into_iter().map(|it| RequestOp { request: Some(it) }).collect();
        Self { compare, success: wrap(success), failure: wrap(failure) }
    }

    /// Reads the ranges in one revision.
    pub fn reading(ranges: impl IntoIterator<Item = KeyRange>, serializable: bool) -> Self {
        let read = |range| Operation::Range(KeyRange { serializable, ..range });
        Self::new(Vec::new(), ranges.into_iter().map(read).collect(), Vec::new())
    }

    pub fn needs_quorum(&self) -> bool {
        !matches!(self.success.first(), Some(RequestOp { request: Some(Operation::Range(it)) }) if it.serializable)
    }
}

#[derive(Clone, Message)]
pub struct TxnResponse {
    #[prost(message, optional, tag = "1")]
    pub header: Option<ResponseHeader>,
    #[prost(bool, tag = "2")]
    pub succeeded: bool,
    #[prost(message, repeated, tag = "3")]
    pub responses: Vec<ResponseOp>,
}

impl TxnResponse {
    /// Takes the keys that the operation with this index has read.
    pub fn take(&mut self, index: usize) -> Vec<KeyValue> {
        let range = self.responses.get_mut(index).and_then(|response| response.range.take());
        range.map(|range| range.kvs).unwrap_or_default()
    }
}

#[derive(Clone, Message)]
pub struct LeaseGrantRequest {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
}

/// This is both a `LeaseKeepAliveRequest` and a `LeaseRevokeRequest`.
#[derive(Clone, Message)]
pub struct LeaseId {
    #[prost(int64, tag = "1")]
    pub id: i64,
}

/// This is both a `LeaseGrantResponse` and a `LeaseKeepAliveResponse`.
#[derive(Clone, Message)]
pub struct Lease {
    #[prost(int64, tag = "2")]
    pub id: i64,
    /// This is 0 for a lease that has expired.
    #[prost(int64, tag = "3")]
    pub seconds: i64,
}
