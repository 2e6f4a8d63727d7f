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
use super::{Authority, FleetError};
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

/// A spell as the leader.
#[derive(Debug)]
pub struct Term<'a> {
    election: &'a Election,
    leader: LeaderKey,
    pub authority: Authority,
}

#[derive(Debug, thiserror::Error)]
pub enum Setback {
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
        let mut complained = false;
        loop {
            self.leave().await;
            match self.stand(&mut complained).await {
                Ok(won) => return won,
                Err(setback) if complained => debug!(%setback, "still cannot stand for election"),
                Err(setback) => warn!(%setback, "cannot stand for election; trying on"),
            }
            complained = true;
            sleep(RETRY).await;
        }
    }

    /// Gives up the lead, or the place in the queue. If etcd does not hear of it, the lease runs out by itself.
    pub async fn leave(&self) {
        let id = self.lease.swap(0, Ordering::Relaxed);
        if id != 0
            && let Err(error) = self.client.call::<()>(proto::LEASE_REVOKE, LeaseRequest { id }, self.patience()).await
        {
            debug!(error, "cannot revoke the lease in etcd");
        }
    }

    async fn stand(&self, complained: &mut bool) -> Result<(Term<'_>, Option<Vec<u8>>), Setback> {
        let ttl = self.ttl.as_secs_f64().ceil() as i64;
        let lease: LeaseResponse = self
            .client
            .call(proto::LEASE_GRANT, LeaseGrantRequest { ttl }, self.ttl)
            .await
            .map_err(Setback::Unreachable)?;
        self.lease.store(lease.id, Ordering::Relaxed);
        *complained = false;
        info!(prefix = self.prefix, "standing by for election");
        let request = CampaignRequest { name: self.queue(), lease: lease.id, value: self.candidate.clone() };
        let won: CampaignResponse = tokio::select! {
            won = self.client.call(proto::CAMPAIGN, request, Duration::MAX) => won.map_err(Setback::Unreachable)?,
            Err(setback) = self.keep_place() => return Err(setback),
        };
        let term = Term { election: self, leader: won.leader, authority: Authority::default() };
        term.authority.end_at(self.renew().await?);
        // A campaign also returns to a candidate whose own key has expired meanwhile; this read then fails.
        let memory = term.read(self.memory_key(), String::new()).await?.pop().map(|pair| pair.value);
        Ok((term, memory))
    }

    /// Ends at the first failure, since the campaign waits on the same member.
    async fn keep_place(&self) -> Result<Infallible, Setback> {
        loop {
            sleep(self.patience()).await;
            self.renew().await?;
        }
    }

    /// Returns until when the lease can be trusted.
    async fn renew(&self) -> Result<Instant, Setback> {
        let asked = Instant::now();
        let request = LeaseRequest { id: self.lease.load(Ordering::Relaxed) };
        let lease: LeaseResponse =
            self.client.call(proto::LEASE_KEEP_ALIVE, request, self.patience()).await.map_err(Setback::Unreachable)?;
        match u32::try_from(lease.ttl) {
            Ok(seconds @ 1..) => Ok(asked + Duration::from_secs(seconds.into()).mul_f64(TRUSTED_SHARE)),
            _ => Err(Setback::Deposed),
        }
    }

    /// Between renewals, and for each answer: short enough to try a second member within the lease.
    fn patience(&self) -> Duration {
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

    /// Renews the lease and the authority for as long as it can. When it returns, the authority has ended.
    pub async fn keep(&self) -> Setback {
        let setback = loop {
            let renewed = async {
                let end = self.election.renew().await?;
                self.fenced(None).await.map(|_| end)
            };
            match renewed.await {
                // Once the authority has lapsed, agents have been sent away, so the term is over even if etcd is back.
                Ok(_) if !self.authority.holds() => break Setback::Unreachable("the renewal came too late".into()),
                Ok(end) => {
                    self.authority.end_at(end);
                    sleep(self.election.patience()).await;
                }
                Err(Setback::Unreachable(_)) if self.authority.holds() => sleep(RETRY / 4).await,
                Err(setback) => break setback,
            }
        };
        self.authority.end_at(Instant::now());
        setback
    }

    /// Keeps this for the next leader.
    pub async fn store(&self, value: Vec<u8>) -> Result<(), Setback> {
        let put = PutRequest { key: self.election.memory_key(), value };
        self.fenced(Some(RequestOp { range: None, put: Some(put) })).await.map(drop)
    }

    /// Whether another controller waits to lead.
    pub async fn has_standby(&self) -> bool {
        let queue = self.election.queue();
        // `0` is the character after `/`.
        self.read(format!("{queue}/"), format!("{queue}0")).await.is_ok_and(|candidates| candidates.len() > 1)
    }

    async fn read(&self, key: String, range_end: String) -> Result<Vec<KeyValue>, Setback> {
        let mut answer =
            self.fenced(Some(RequestOp { range: Some(RangeRequest { key, range_end }), put: None })).await?;
        Ok(answer.responses.pop().unwrap_or_default().range.pairs)
    }

    async fn fenced(&self, operation: Option<RequestOp>) -> Result<TxnResponse, Setback> {
        let LeaderKey { key, revision } = self.leader.clone();
        let still_leads = Compare { target: proto::TARGET_CREATE, key, create_revision: Some(revision) };
        let request = TxnRequest { compare: vec![still_leads], success: operation.into_iter().collect() };
        let answer: TxnResponse = self
            .election
            .client
            .call(proto::TXN, request, self.election.patience())
            .await
            .map_err(Setback::Unreachable)?;
        if answer.succeeded { Ok(answer) } else { Err(Setback::Deposed) }
    }
}
