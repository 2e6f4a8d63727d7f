//! Names for what other formats leave unnamed or name twice.

use std::collections::HashMap;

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
