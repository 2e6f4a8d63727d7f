//! The election of one leader among controllers, through etcd's lease and election API.
//!
//! Candidates queue under `PREFIX/leader/`, each key on its owner's lease. The revision at which the leader's key was
//! made is its epoch, and every read and write of `PREFIX/memory` is a transaction that holds only while that key does.

mod client;
mod proto;

use std::convert::Infallible;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use tokio::time::sleep;
use tracing::{debug, info, warn};

use self::client::Client;
use self::proto::{
    CampaignRequest, CampaignResponse, Compare, KeyValue, LeaderKey, LeaseGrantRequest, LeaseRequest, LeaseResponse,
    PutRequest, RangeRequest, RequestOp, TxnRequest, TxnResponse,
};
use super::{FleetError, Leadership};
use crate::formats::config::EtcdConfig;

/// The share of its lease for which a leader trusts it, counted from before it asked for the renewal.
const TRUSTED_SHARE: f64 = 0.9;
const RETRY: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub struct Election {
    client: Client,
    prefix: String,
    ttl: Duration,
    /// Shown by `etcdctl elect --listen`.
    candidate: String,
    /// Zero for none.
    lease: AtomicI64,
}

/// The time from winning an election to losing the lead.
#[derive(Debug)]
pub struct Term<'a> {
    election: &'a Election,
    leader: LeaderKey,
    pub leadership: Leadership,
}

#[derive(Debug, thiserror::Error)]
pub enum ElectionError {
    #[error("etcd has ended this controller's lease")]
    Deposed,
    #[error("etcd does not answer: {0}")]
    Unreachable(String),
}

impl Election {
    pub fn new(config: &EtcdConfig, candidate: String) -> Result<Self, FleetError> {
        let prefix = config.prefix.trim_end_matches('/').to_owned();
        Ok(Self { client: Client::new(config)?, prefix, ttl: config.ttl, candidate, lease: AtomicI64::new(0) })
    }

    /// Whether the endpoints and the certificates' files can be used. It connects to nothing.
    pub fn check(config: &EtcdConfig) -> Result<(), FleetError> {
        client::endpoints(config).map(drop)
    }

    /// Takes up renewed certificates without giving up the lease.
    pub fn refresh(&self, config: &EtcdConfig) -> Result<(), FleetError> {
        self.client.refresh(config)
    }

    /// Waits to be elected, however long etcd is away. Also returns what the last leader stored.
    pub async fn win(&self) -> (Term<'_>, Option<Vec<u8>>) {
        let mut warned = false;
        loop {
            self.leave().await;
            match self.campaign(&mut warned).await {
                Ok(won) => return won,
                Err(error) if warned => debug!(%error, "still cannot stand for election"),
                Err(error) => warn!(%error, "cannot stand for election; trying on"),
            }
            warned = true;
            sleep(RETRY).await;
        }
    }

    /// Gives up the lead, or the place in the queue. If etcd does not hear of it, the lease runs out by itself.
    pub async fn leave(&self) {
        let id = self.lease.swap(0, Ordering::Relaxed);
        if id != 0
            && let Err(error) = self.client.call::<()>(proto::LEASE_REVOKE, LeaseRequest { id }, self.timeout()).await
        {
            debug!(error, "cannot revoke the lease in etcd");
        }
    }

    async fn campaign(&self, warned: &mut bool) -> Result<(Term<'_>, Option<Vec<u8>>), ElectionError> {
        let ttl = self.ttl.as_secs_f64().ceil() as i64;
        let lease: LeaseResponse = self
            .client
            .call(proto::LEASE_GRANT, LeaseGrantRequest { ttl }, self.ttl)
            .await
            .map_err(ElectionError::Unreachable)?;
        self.lease.store(lease.id, Ordering::Relaxed);
        *warned = false;
        info!(prefix = self.prefix, "standing by for election");
        let request = CampaignRequest { name: self.queue(), lease: lease.id, value: self.candidate.clone() };
        let won: CampaignResponse = tokio::select! {
            won = self.client.call(proto::CAMPAIGN, request, Duration::MAX) => won.map_err(ElectionError::Unreachable)?,
            Err(error) = self.keep_place() => return Err(error),
        };
        let term = Term { election: self, leader: won.leader, leadership: Leadership::default() };
        term.leadership.end_at(self.renew().await?);
        // A campaign also returns to a candidate whose own key has expired meanwhile; this read then fails.
        let memory = term.read(self.memory_key(), String::new()).await?.pop().map(|pair| pair.value);
        Ok((term, memory))
    }

    /// Ends at the first failure, since the campaign waits on the same member.
    async fn keep_place(&self) -> Result<Infallible, ElectionError> {
        loop {
            sleep(self.timeout()).await;
            self.renew().await?;
        }
    }

    /// Returns until when the lease can be trusted.
    async fn renew(&self) -> Result<Instant, ElectionError> {
        let asked = Instant::now();
        let request = LeaseRequest { id: self.lease.load(Ordering::Relaxed) };
        let lease: LeaseResponse = self
            .client
            .call(proto::LEASE_KEEP_ALIVE, request, self.timeout())
            .await
            .map_err(ElectionError::Unreachable)?;
        match u32::try_from(lease.ttl) {
            Ok(seconds @ 1..) => Ok(asked + Duration::from_secs(seconds.into()).mul_f64(TRUSTED_SHARE)),
            _ => Err(ElectionError::Deposed),
        }
    }

    /// Between renewals, and for each answer: short enough to try a second member within the lease.
    fn timeout(&self) -> Duration {
        self.ttl / 4
    }

    fn queue(&self) -> String {
        format!("{}/leader", self.prefix)
    }

    fn memory_key(&self) -> String {
        format!("{}/memory", self.prefix)
    }
}

impl Term<'_> {
    pub fn epoch(&self) -> u64 {
        self.leader.revision.unsigned_abs()
    }

    /// Renews the lease and the leadership for as long as it can. When it returns, the leadership has ended.
    pub async fn keep(&self) -> ElectionError {
        let error = loop {
            let renewed = async {
                let end = self.election.renew().await?;
                self.fenced(None).await.map(|_| end)
            };
            match renewed.await {
                // Once the leadership has lapsed, agents have been sent away, so the term is over even if etcd is back.
                Ok(_) if !self.leadership.holds() => {
                    break ElectionError::Unreachable("the renewal came too late".into());
                }
                Ok(end) => {
                    self.leadership.end_at(end);
                    sleep(self.election.timeout()).await;
                }
                Err(ElectionError::Unreachable(_)) if self.leadership.holds() => sleep(RETRY / 4).await,
                Err(error) => break error,
            }
        };
        self.leadership.end_at(Instant::now());
        error
    }

    /// Keeps this for the next leader.
    pub async fn store(&self, value: Vec<u8>) -> Result<(), ElectionError> {
        let put = PutRequest { key: self.election.memory_key(), value };
        self.fenced(Some(RequestOp { range: None, put: Some(put) })).await.map(drop)
    }

    /// Whether another controller waits to lead.
    pub async fn has_standby(&self) -> bool {
        let queue = self.election.queue();
        // `0` is the character after `/`.
        self.read(format!("{queue}/"), format!("{queue}0")).await.is_ok_and(|candidates| candidates.len() > 1)
    }

    async fn read(&self, key: String, range_end: String) -> Result<Vec<KeyValue>, ElectionError> {
        let mut answer =
            self.fenced(Some(RequestOp { range: Some(RangeRequest { key, range_end }), put: None })).await?;
        Ok(answer.responses.pop().unwrap_or_default().range.pairs)
    }

    async fn fenced(&self, operation: Option<RequestOp>) -> Result<TxnResponse, ElectionError> {
        let LeaderKey { key, revision } = self.leader.clone();
        let still_leads = Compare { target: proto::TARGET_CREATE, key, create_revision: Some(revision) };
        let request = TxnRequest { compare: vec![still_leads], success: operation.into_iter().collect() };
        let answer: TxnResponse = self
            .election
            .client
            .call(proto::TXN, request, self.election.timeout())
            .await
            .map_err(ElectionError::Unreachable)?;
        if answer.succeeded { Ok(answer) } else { Err(ElectionError::Deposed) }
    }
}
