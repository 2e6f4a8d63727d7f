//! Listens to the kernel, so that a sample reads again only what has changed, and keeps the view of its routes fresh.

use std::collections::BTreeSet;
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ipnet::IpNet;
use netlink_packet_core::NLM_F_REPLACE;
use netlink_sys::Socket;
use netlink_sys::protocols::{NETLINK_GENERIC, NETLINK_ROUTE};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::netlink::fib::KernelRoute;
use super::netlink::wire::{self, Message};
use super::netlink::{DATAGRAM, Netlink, addresses, ethtool, fib, links};
use super::poller::{Need, Pace, Poller, lock};
use super::static_routes::StaticRoutes;
use super::survey::{Survey, View};
use super::{Context, Kernel, LinuxError};

/// Links, IPv4 addresses, routes and rules, then the same for IPv6.
const GROUPS: [u32; 7] = [1, 5, 7, 8, 9, 11, 19];
const RTNLGRP_NEXTHOP: u32 = 32;
const RECEIVE_BUFFER: libc::c_int = 1 << 20;
/// Events come in bursts. This pause after each gathers them, and bounds a fight with whoever deletes our routes.
const GATHER: Duration = Duration::from_millis(20);
const DATAGRAMS_PER_BURST: usize = 4096;
const SURVEY_PACE: Pace = Pace { gap: Duration::from_millis(20), period: Duration::from_secs(60) };
/// Of the events that come during a survey, this many are kept. The next survey makes up for the rest.
const MAX_MISSED: usize = 4096;

/// Its threads end when it is dropped.
#[derive(Debug)]
pub struct Watch {
    listener: Arc<Listener>,
    _stop: PipeWriter,
}

/// What may have changed since the last sample.
#[derive(Debug, Default)]
pub struct Changes {
    /// Events were lost.
    pub everything: bool,
    /// The addresses of a port, or the interfaces above it.
    pub addresses: bool,
    pub our_routes: bool,
    /// The link modes of these interfaces.
    pub modes: BTreeSet<u32>,
}

#[derive(Debug)]
pub struct Listener {
    shared: Mutex<Shared>,
    surveying: Poller,
    routing: Socket,
    names: Vec<String>,
    /// The socket that makes our own changes.
    own_socket: u32,
}

#[derive(Debug)]
struct Shared {
    changes: Changes,
    survey: Survey,
    view: View,
    /// While a survey runs: what it may have walked past already.
    missed: Option<Missed>,
    /// The node's ports, and the interfaces above them.
    ports: BTreeSet<u32>,
    /// Those of them that wait for the routing daemon to leave.
    draining: BTreeSet<u32>,
}

#[derive(Debug, Default)]
struct Missed {
    in_use: BTreeSet<u32>,
    /// The kind, flags and body of each.
    events: Vec<(u16, u16, Vec<u8>)>,
}

impl Watch {
    pub fn start(
        kernel: &Kernel,
        names: Vec<String>,
        survey: Survey,
        on_event: Box<dyn Fn() + Send>,
    ) -> Result<Self, LinuxError> {
        let routing = subscribe(NETLINK_ROUTE, &GROUPS).context("subscribe to link events")?;
        // Kernels before 5.3 have no nexthop objects.
        let _ = routing.add_membership(RTNLGRP_NEXTHOP);
        let modes = subscribe(NETLINK_GENERIC, kernel.ethtool.monitor.as_slice()).context("subscribe to ethtool")?;
        let (stopped, stop) = std::io::pipe().context("make a pipe")?;

        let mut netlink = Netlink::route().context("open rtnetlink")?;
        let view = survey.read(&mut netlink).context("list the routes")?;
        let (ports, draining) = Default::default();
        // The ports may have been read before the subscription.
        let changes = Changes { everything: true, ..Changes::default() };
        let shared = Mutex::new(Shared { changes, survey, view, missed: None, ports, draining });
        let own_socket = kernel.netlink.id();
        let listener = Arc::new(Listener { shared, surveying: Poller::default(), routing, names, own_socket });
        let watch = Self { listener: Arc::clone(&listener), _stop: stop };

        let on_event = Arc::new(Mutex::new(on_event));
        let (surveyor, on_news) = (Arc::clone(&listener), Arc::clone(&on_event));
        listener.surveying.start("routes", SURVEY_PACE, move || {
            if surveyor.survey(&mut netlink) {
                lock(&on_news)();
            }
        })?;
        let listen = move || listener.listen(&modes, &stopped, &|| lock(&on_event)());
        std::thread::Builder::new().name("events".into()).spawn(listen).context("start a thread")?;
        Ok(watch)
    }

    pub fn listener(&self) -> Arc<Listener> {
        Arc::clone(&self.listener)
    }

    pub fn take_changes(&self) -> Changes {
        std::mem::take(&mut lock(&self.listener.shared).changes)
    }

    pub fn with_view<T>(&self, read: impl FnOnce(&View) -> T) -> T {
        read(&lock(&self.listener.shared).view)
    }

    pub fn survey_now(&self) {
        self.listener.surveying.ask(Need::Urgent);
    }

    /// `table` holds the routing daemon's routes over the interfaces.
    pub fn set_ports(&self, interfaces: impl Iterator<Item = u32>, table: u32) {
        let mut shared = lock(&self.listener.shared);
        shared.ports = interfaces.collect();
        if std::mem::replace(&mut shared.survey.table, table) != table {
            self.survey_now();
        }
    }

    pub fn set_draining(&self, index: u32, draining: bool) {
        let mut shared = lock(&self.listener.shared);
        if draining {
            shared.draining.insert(index);
            self.survey_now();
        } else {
            shared.draining.remove(&index);
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.listener.surveying.ask(Need::Stop);
    }
}

impl Shared {
    /// Says whether it differs from the view before in a way that a report would show.
    fn adopt(&mut self, mut view: View, missed: Missed) -> bool {
        view.remember(&self.view);
        view.in_use.extend(missed.in_use);
        let before = std::mem::replace(&mut self.view, view);
        for (kind, flags, body) in &missed.events {
            fib::decode_route(body).inspect(|route| self.note(*kind, *flags, route, body));
        }
        let view = &self.view;
        before.in_use.symmetric_difference(&view.in_use).any(|index| self.ports.contains(index))
            || before.prefixes != view.prefixes
            || before.ours != view.ours
    }

    /// Notes at once what must not wait for a survey: a port that is in use, a more specific route, a static one.
    fn note(&mut self, kind: u16, flags: u16, route: &KernelRoute, body: &[u8]) {
        let is_static = StaticRoutes::concerns(route);
        if kind == libc::RTM_DELROUTE {
            self.view.statics.remove(route);
        } else {
            if flags & NLM_F_REPLACE != 0 {
                self.view.statics.vacate(route.slot);
            }
            self.survey.add(&mut self.view, route, body);
        }
        if let Some(missed) = &mut self.missed {
            missed.in_use.extend(route.gateway_interfaces().filter(|_| kind == libc::RTM_NEWROUTE));
            if (is_static || self.survey.around(route).is_some()) && missed.events.len() < MAX_MISSED {
                missed.events.push((kind, flags, body.to_vec()));
            }
        }
    }
}

impl Listener {
    /// The static routes over an interface as of now, each with the request that adds it again.
    pub fn static_routes(&self, index: u32) -> Vec<(IpNet, Vec<u8>)> {
        self.drain(&self.routing, &mut Vec::with_capacity(DATAGRAM), Self::on_routing);
        lock(&self.shared).view.statics.over(index)
    }

    fn survey(&self, netlink: &mut Netlink) -> bool {
        let survey = {
            let mut shared = lock(&self.shared);
            shared.missed = Some(Missed::default());
            shared.survey.clone()
        };
        let view = survey.read(netlink).inspect_err(|error| tracing::warn!(%error, "cannot list the routes"));
        let mut shared = lock(&self.shared);
        let missed = shared.missed.take().unwrap_or_default();
        view.is_ok_and(|view| shared.adopt(view, missed))
    }

    fn listen(&self, modes: &Socket, stopped: &PipeReader, on_event: &dyn Fn()) {
        let (mut buffer, routing) = (Vec::with_capacity(DATAGRAM), &self.routing);
        loop {
            let mut waits =
                [stopped.as_fd(), routing.as_fd(), modes.as_fd()].map(|it| PollFd::new(it, PollFlags::POLLIN));
            if poll(&mut waits, PollTimeout::NONE).is_ok() && waits[0].any() != Some(false) {
                return;
            }
            if self.drain(routing, &mut buffer, Self::on_routing) | self.drain(modes, &mut buffer, Self::on_modes) {
                on_event();
            }
            std::thread::sleep(GATHER);
        }
    }

    /// Says whether the agent should sample now, as do the handlers.
    fn drain(&self, socket: &Socket, buffer: &mut Vec<u8>, handle: fn(&Self, &mut Shared, Message) -> bool) -> bool {
        let mut nudge = false;
        for _ in 0..DATAGRAMS_PER_BURST {
            buffer.clear();
            // Taken first, so that events keep their order when two threads read.
            let mut shared = lock(&self.shared);
            match socket.recv(buffer, libc::MSG_DONTWAIT) {
                Ok(_) => wire::messages(buffer).for_each(|message| nudge |= handle(self, &mut shared, message)),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    shared.changes.everything = true;
                    self.surveying.ask(Need::Urgent);
                }
                Err(_) => break,
            }
        }
        nudge
    }

    fn on_modes(&self, shared: &mut Shared, message: Message) -> bool {
        let port = ethtool::decode_subject(message.body).filter(|index| shared.ports.contains(index));
        shared.changes.modes.extend(port);
        false
    }

    fn on_routing(&self, shared: &mut Shared, message: Message) -> bool {
        let by_others = message.sender != self.own_socket;
        match message.kind {
            libc::RTM_NEWLINK | libc::RTM_DELLINK => {
                let ours = |link: links::Link| {
                    let mut related = [Some(link.status.index), link.lower, link.master].into_iter().flatten();
                    related.any(|index| shared.ports.contains(&index)) || self.names.contains(&link.name)
                };
                let ours = links::decode(message.body).is_some_and(ours);
                // It may also have left a bridge that a port is in.
                shared.changes.addresses = true;
                self.on_interface(shared, ours)
            }
            libc::RTM_NEWADDR | libc::RTM_DELADDR => {
                let ours = addresses::decode(message.body).is_some_and(|it| shared.ports.contains(&it.index));
                shared.changes.addresses |= ours;
                self.on_interface(shared, ours)
            }
            libc::RTM_NEWRULE | libc::RTM_DELRULE => {
                let ours = fib::decode_rule(message.body).is_some_and(|rule| rule.protocol == shared.survey.protocol);
                shared.changes.our_routes |= ours && by_others;
                ours && by_others && message.kind == libc::RTM_DELRULE
            }
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => match fib::decode_route(message.body) {
                Some(route) if route.protocol == shared.survey.protocol => {
                    shared.changes.our_routes |= by_others;
                    self.surveying.ask(if by_others { Need::Urgent } else { Need::Routine });
                    by_others && message.kind == libc::RTM_DELROUTE
                }
                Some(route) => self.on_foreign_route(shared, message, &route),
                None => false,
            },
            _ => {
                self.surveying.ask(Need::Urgent);
                false
            }
        }
    }

    fn on_foreign_route(&self, shared: &mut Shared, message: Message, route: &KernelRoute) -> bool {
        let is_new = message.kind == libc::RTM_NEWROUTE;
        let is_taken_up = |index| shared.ports.contains(&index) && !shared.view.in_use.contains(&index);
        let is_specific = shared.survey.around(route).is_some();
        let is_news = is_new && (is_specific || route.gateway_interfaces().any(is_taken_up));
        shared.note(message.kind, message.flags, route, message.body);
        let awaited = !shared.draining.is_disjoint(&shared.view.in_use);
        let urgent = awaited || is_specific || route.lacks_hops() || shared.survey.covered_by(route).next().is_some();
        self.surveying.ask(if urgent { Need::Urgent } else { Need::Soon });
        is_news
    }

    /// IPv4 routes vanish with an interface or its address, and no event says so.
    fn on_interface(&self, shared: &mut Shared, ours: bool) -> bool {
        shared.changes.our_routes |= ours;
        self.surveying.ask(if ours { Need::Urgent } else { Need::Soon });
        ours
    }
}

fn subscribe(protocol: isize, groups: &[u32]) -> std::io::Result<Socket> {
    let mut socket = Socket::new(protocol)?;
    socket.bind_auto()?;
    socket.set_rx_buf_sz(RECEIVE_BUFFER)?;
    groups.iter().try_for_each(|&group| socket.add_membership(group))?;
    Ok(socket)
}
