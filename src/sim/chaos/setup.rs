//! What a seed makes of the network, its routing daemon, its traffic and the channel.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::demand::Source;
use crate::model::testing::{demand, random_network};
use crate::model::{BitRate, Demand, Duplex, Forwarding, Network, SleepRule, Survive};
use crate::protocol::settings::Settings;
use crate::sim::channel::ChannelFaults;
use crate::sim::routing_daemon::Integration;
use crate::sim::scenarios::{brisk_settings, with_brisk_ports};
use crate::sim::{RoutingOptions, World};

#[derive(Clone, Debug)]
pub struct Setup {
    pub seed: u64,
    pub network: Arc<Network>,
    pub settings: Settings,
    pub routing: RoutingOptions,
    pub channel: ChannelFaults,
    /// The most traffic of the run. It fits at full power, and may need several paths for that.
    pub peak: Vec<Demand>,
    /// The share of it that the run starts with.
    pub first_share: f64,
}

impl Setup {
    pub fn new(seed: u64) -> Self {
        let mut rng = Pcg64Mcg::seed_from_u64(!seed);
        let network = Arc::new(network(seed, &mut rng));
        let mut settings = brisk_settings();
        settings.demand.source = if rng.random() { Source::Estimate } else { Source::Counters };
        settings.safety.quarantine = Duration::from_secs(2000);
        settings.safety.settle = Duration::from_secs(2);
        (settings.safety.speed_up_timeout, settings.safety.stop_timeout) =
            (Duration::from_secs(20), Duration::from_secs(240));
        settings.safety.absent_after = Duration::from_secs(30);
        let channel = ChannelFaults {
            loss: rng.random_range(0.0..0.15),
            repeat: rng.random_range(0.0..0.2),
            delay: rng.random_range(0.0..0.3),
            longest_delay_ms: pick(&mut rng, &[50, 50, 800, 4000]),
            cut_off: Vec::new(),
        };
        let routing = routing(seed, &network, &mut rng);
        let (peak, first_share) = (peak(&network, &mut rng), rng.random_range(0.2..1.0_f64).powi(2));
        Self { seed, network, settings, routing, channel, peak, first_share }
    }

    pub fn traffic(&self, share: f64) -> Vec<Demand> {
        self.peak.iter().map(|&peak| Demand { rate: BitRate::from_f64(peak.rate.as_f64() * share), ..peak }).collect()
    }

    /// Whether messages alone may be so late, or so often lost, that a lease lapses.
    pub fn may_lapse(&self) -> bool {
        self.channel.longest_delay_ms > 1000 || self.channel.loss > 0.05
    }
}

pub fn pick<T: Copy>(rng: &mut Pcg64Mcg, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

fn network(seed: u64, rng: &mut Pcg64Mcg) -> Network {
    use {Forwarding::*, SleepRule::*};
    let mut network = with_brisk_ports(random_network(seed, rng.random_range(3..=7u32) as usize));
    let policy = &mut network.policy;
    policy.sleep = pick(rng, &[Never, KeepRedundant, KeepConnected, Unrestricted]);
    policy.forwarding = pick(rng, &[PerPair, PerDestination, Native, Native]);
    policy.survive = if policy.forwarding == Native && rng.random() { Survive::SingleCut } else { Survive::None };
    policy.duplex = if rng.random_bool(0.2) { Duplex::Shared } else { Duplex::Full };
    policy.max_extra_hops = pick(rng, &[None, None, Some(1), Some(3)]);
    network
}

/// Hooks cost a link out in one step, which loops wherever routers converge at different times. So theirs do not.
fn routing(seed: u64, network: &Network, rng: &mut Pcg64Mcg) -> RoutingOptions {
    let built_in = RoutingOptions { seed, adjacency: Duration::from_secs(1), ..RoutingOptions::built_in() };
    match rng.random_range(0..20) {
        0 => RoutingOptions { integration: Integration::Absent, ..built_in },
        1..=6 => RoutingOptions::instant_hooks(),
        7..=9 => RoutingOptions { asns: Some((1..=network.nodes.len() as u32).collect()), ..built_in },
        _ => built_in,
    }
}

fn peak(network: &Arc<Network>, rng: &mut Pcg64Mcg) -> Vec<Demand> {
    let nodes = network.nodes.len() as u32;
    let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))).filter(|(from, to)| from != to);
    let weights: Vec<_> = pairs.map(|(from, to)| demand(from, to, rng.random::<f64>().powi(3) + 0.001)).collect();
    let mut world = World::new(network.clone(), false);
    world.set_traffic(&weights);
    let fullest = network.link_ids().map(|link| world.load(link)).fold(0.0, f64::max);
    let scale = rng.random_range(2e9..75e9) / fullest;
    weights.iter().map(|&pair| Demand { rate: BitRate::from_f64(pair.rate.as_f64() * scale), ..pair }).collect()
}

/// One line; the alternate form adds the links, the channel and the traffic.
impl Display for Setup {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (policy, source) = (self.network.policy, self.settings.demand.source);
        let daemon = if self.routing.asns.is_some() { "Bgp".into() } else { format!("{:?}", self.routing.integration) };
        let (forwarding, survive) = (policy.forwarding.name(), policy.survive.name());
        write!(f, "seed {} ({forwarding}, {survive}, {daemon}, {source:?})", self.seed)?;
        if f.alternate() {
            writeln!(f, "\n{policy:?}\n{:?}", self.channel)?;
            for link in &self.network.links {
                write!(f, "{}: n{}-n{}  ", link.name, link.ends[0].node.0, link.ends[1].node.0)?;
            }
            let pair = |it: &Demand| format!("n{}>n{} {:.1}", it.from.0, it.to.0, it.rate.as_f64() / 1e9);
            let pairs: Vec<_> = self.peak.iter().map(pair).collect();
            write!(f, "\npeak Gbit/s, {:.2} of it at first: {}", self.first_share, pairs.join(", "))?;
        }
        Ok(())
    }
}
