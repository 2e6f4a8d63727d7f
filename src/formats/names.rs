//! Names for what other formats leave unnamed or name twice, and the spellings of one name.

use std::collections::HashMap;
use std::net::IpAddr;

use super::limits;

/// Hands out each name once.
#[derive(Debug, Default)]
pub struct UniqueNames {
    /// With the last number that was put after each.
    taken: HashMap<String, usize>,
}

impl UniqueNames {
    /// `wanted`, cut to the limit and with `-2`, `-3` and so on after it if it is taken.
    pub fn take(&mut self, wanted: &str) -> String {
        let room_for_number = 8;
        let stem = wanted[..wanted.floor_char_boundary(limits::NAME_BYTES - room_for_number)].trim();
        let mut name = stem.to_owned();
        while self.taken.contains_key(&name) {
            let number = self.taken.entry(stem.to_owned()).or_default();
            *number += 1;
            name = format!("{stem}-{number}");
        }
        self.taken.insert(name.clone(), 1);
        name
    }
}

/// Whether two names are one host's, with or without its domain.
pub fn same_host(one: &str, other: &str) -> bool {
    let is_short_for = |short: &str, long: &str| {
        long.parse::<IpAddr>().is_err()
            && long.split_once('.').is_some_and(|(host, _)| host.eq_ignore_ascii_case(short))
    };
    one.eq_ignore_ascii_case(other) || is_short_for(one, other) || is_short_for(other, one)
}

/// Whether two names are one port's, in full or as vendors shorten it: `Gi1/7` is `GigabitEthernet1/7`.
pub fn same_port(one: &str, other: &str) -> bool {
    let parts = |name: &str| {
        let name = name.replace(' ', "").to_lowercase();
        let (kind, number) = name.split_at(name.find(|c: char| c.is_ascii_digit()).unwrap_or(name.len()));
        (kind.to_owned(), number.to_owned())
    };
    let ((kind, number), (other_kind, other_number)) = (parts(one), parts(other));
    // Linux's `eth0` is a management port beside SONiC's `Ethernet0`, and vendors' short forms have a capital.
    let shortens = |name: &str, short: &str, long: &str| {
        name.starts_with(char::is_uppercase) && short.len() >= 2 && long.starts_with(short) && !number.is_empty()
    };
    number == other_number
        && (kind == other_kind || shortens(one, &kind, &other_kind) || shortens(other, &other_kind, &kind))
}
