//! Listens to the kernel, so that a sample reads again only what has changed.

use std::collections::BTreeSet;
use std::io::{PipeReader, PipeWriter};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use netlink_sys::Socket;
use netlink_sys::protocols::{NETLINK_GENERIC, NETLINK_ROUTE};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::native::{NativeView, Survey, gateway_interfaces};
use super::netlink::wire::{self, Message};
use super::netlink::{DATAGRAM, Netlink, addresses, ethtool, fib, links};
use super::poller::{Need, Pace, Poller, lock};
use super::{Context, Kernel, LinuxError};

/// Links, IPv4 addresses, routes and rules, then the same for IPv6.
const GROUPS: [u32; 7] = [1, 5, 7, 8, 9, 11, 19];
const RTNLGRP_NEXTHOP: u32 = 32;
const RECEIVE_BUFFER: libc::c_int = 1 << 20;
/// Events come in bursts. This pause after each gathers them, and bounds a fight with whoever deletes our routes.
const GATHER: Duration = Duration::from_millis(20);
const DATAGRAMS_PER_BURST: usize = 4096;
const SURVEY_PACE: Pace = Pace { gap: Duration::from_millis(20), period: Duration::from_secs(60) };

/// Its threads end when it is dropped.
#[derive(Debug)]
pub struct Watch {
    shared: Arc<Mutex<Shared>>,
    surveying: Poller,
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

#[derive(Debug, Default)]
struct Shared {
    changes: Changes,
    view: NativeView,
    /// The node's ports, and the interfaces above them.
    ports: BTreeSet<u32>,
    /// Those of them that wait for the routing daemon to leave.
    draining: BTreeSet<u32>,
}

struct Listener {
    shared: Arc<Mutex<Shared>>,
    survey: Survey,
    surveying: Poller,
    names: Vec<String>,
    /// The socket that makes our own changes.
    own_socket: u32,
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
        let view = survey.read(&mut netlink, &NativeView::default()).context("list the routes")?;
        let shared = Arc::new(Mutex::new(Shared { view, ..Shared::default() }));
        let watch = Self { shared: Arc::clone(&shared), surveying: Poller::default(), _stop: stop };
        let listener = Listener {
            shared: Arc::clone(&shared),
            survey: survey.clone(),
            surveying: watch.surveying.clone(),
            names,
            own_socket: kernel.netlink.id(),
        };
        let on_event = Arc::new(Mutex::new(on_event));
        let on_drained = Arc::clone(&on_event);
        watch.surveying.start("routes", SURVEY_PACE, move || {
            let previous = lock(&shared).view.clone();
            match survey.read(&mut netlink, &previous).map(|view| lock(&shared).adopt(view)) {
                Ok(true) => lock(&on_drained)(),
                Ok(false) => {}
                Err(error) => tracing::warn!(%error, "cannot list the routes"),
            }
        })?;
        let listen = move || listener.listen(&routing, &modes, &stopped, &|| lock(&on_event)());
        std::thread::Builder::new().name("events".into()).spawn(listen).context("start a thread")?;
        Ok(watch)
    }

    pub fn take_changes(&self) -> Changes {
        std::mem::take(&mut lock(&self.shared).changes)
    }

    pub fn with_view<T>(&self, read: impl FnOnce(&NativeView) -> T) -> T {
        read(&lock(&self.shared).view)
    }

    pub fn set_ports(&self, interfaces: impl Iterator<Item = u32>) {
        lock(&self.shared).ports = interfaces.collect();
    }

    pub fn set_draining(&self, index: u32, draining: bool) {
        let mut shared = lock(&self.shared);
        if draining {
            shared.draining.insert(index);
            self.surveying.ask(Need::Urgent);
        } else {
            shared.draining.remove(&index);
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.surveying.ask(Need::Stop);
    }
}

impl Shared {
    /// Says whether the routing daemon has just left a port that is being drained.
    fn adopt(&mut self, view: NativeView) -> bool {
        let freed = self.view.in_use.difference(&view.in_use).any(|index| self.draining.contains(index));
        if freed {
            tracing::debug!("the routing daemon has left a drained port");
        }
        self.view = view;
        freed
    }
}

impl Listener {
    fn listen(&self, routing: &Socket, modes: &Socket, stopped: &PipeReader, on_event: &dyn Fn()) {
        let mut buffer = Vec::with_capacity(DATAGRAM);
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
            match socket.recv(buffer, libc::MSG_DONTWAIT) {
                Ok(_) => {
                    let mut shared = lock(&self.shared);
                    wire::messages(buffer).for_each(|message| nudge |= handle(self, &mut shared, message));
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    lock(&self.shared).changes.everything = true;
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
                let ours = fib::decode_rule(message.body).is_some_and(|rule| rule.protocol == self.survey.protocol);
                shared.changes.our_routes |= ours && by_others;
                ours && by_others && message.kind == libc::RTM_DELRULE
            }
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => match fib::decode_route(message.body) {
                Some(route) if route.protocol == self.survey.protocol => {
                    shared.changes.our_routes |= by_others;
                    by_others && message.kind == libc::RTM_DELROUTE
                }
                Some(route) => {
                    if message.kind == libc::RTM_NEWROUTE {
                        // A port must never look free of routes for want of a survey.
                        shared.view.in_use.extend(gateway_interfaces(&route.hops));
                    }
                    let awaited = !shared.draining.is_disjoint(&shared.view.in_use);
                    let urgent = awaited || self.survey.covered_by(&route).next().is_some();
                    self.surveying.ask(if urgent { Need::Urgent } else { Need::Soon });
                    false
                }
                None => false,
            },
            _ => {
                self.surveying.ask(Need::Urgent);
                false
            }
        }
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
