//! A configuration as FRR prints it: lines at the margin, each with the indented ones that belong to it.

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
    /// The interface that it configures, in the default VRF.
    pub fn interface(&self) -> Option<&'a str> {
        self.section.strip_prefix("interface ").filter(|name| !name.contains(' '))
    }

    /// Whether it is under `router PROTOCOL`, in the default VRF.
    pub fn is_under_router(&self, protocol: &str) -> bool {
        let mut words = self.section.split(' ');
        words.next() == Some("router")
            && words.next() == Some(protocol)
            && words.all(|word| word != "vrf" && word != "view")
    }

    /// The route-map that it is part of.
    pub fn route_map(&self) -> Option<&'a str> {
        self.section.strip_prefix("route-map ")?.split(' ').next()
    }

    pub fn words(&self) -> Vec<&'a str> {
        self.text.split_whitespace().collect()
    }
}
