//! A configuration as FRR prints it: lines at the margin, each with the indented ones that belong to it.

/// FRR's name for what is in no VRF.
pub const DEFAULT_VRF: &str = "default";

/// One line, without its indentation.
#[derive(Clone, Copy, Debug)]
pub struct Line<'a> {
    /// The line at the margin that it is under, or itself.
    pub section: &'a str,
    /// The `address-family` that it is in, such as `ipv4 unicast`, or nothing.
    pub family: &'a str,
    pub text: &'a str,
}

/// One for each line of the text.
pub fn lines(config: &str) -> impl Iterator<Item = Line<'_>> {
    let (mut section, mut family) = ("", "");
    config.lines().map(move |line| {
        let text = line.trim();
        if !line.starts_with(' ') && !matches!(text, "" | "!" | "exit") {
            (section, family) = (text, "");
        } else if let Some(name) = text.strip_prefix("address-family ") {
            family = name;
        } else if text == "exit-address-family" {
            family = "";
        }
        Line { section, family, text }
    })
}

impl<'a> Line<'a> {
    /// The interface that it configures. FRR adds a VRF only for one in another network namespace.
    pub fn interface(&self) -> Option<&'a str> {
        self.section.strip_prefix("interface ").filter(|name| !name.contains(' '))
    }

    /// The VRF of the `router PROTOCOL` that it is under. A BGP view routes nothing, and has none.
    pub fn vrf_of_router(&self, protocol: &str) -> Option<&'a str> {
        let mut words = self.section.strip_prefix("router ")?.split(' ');
        words.next().filter(|&word| word == protocol)?;
        match words.find(|&word| word == "vrf" || word == "view") {
            Some("view") => None,
            _ => words.next().or(Some(DEFAULT_VRF)),
        }
    }

    pub fn is_under_router(&self, protocol: &str, vrf: &str) -> bool {
        self.vrf_of_router(protocol) == Some(vrf)
    }

    /// The route-map that it is part of.
    pub fn route_map(&self) -> Option<&'a str> {
        self.section.strip_prefix("route-map ")?.split(' ').next()
    }

    pub fn words(&self) -> Vec<&'a str> {
        self.text.split_whitespace().collect()
    }
}
