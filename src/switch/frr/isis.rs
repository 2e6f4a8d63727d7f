//! Reads isisd. Its text is the same in FRR 8 and 10, where its JSON is not.
//!
//! isisd holds a change back for up to `lsp-gen-interval`, 30 s by default. So a neighbour or a metric counts as
//! advertised only once it is in this router's own LSP.

use std::collections::BTreeMap;

use super::igp::{Igp, IgpState, Interface};
use super::vty::Vty;
use super::{config, vrf};

const LEVELS: [Igp; 2] = [Igp::IsisLevel1, Igp::IsisLevel2];

/// What this router's own LSP says at one level.
#[derive(Debug, Default)]
struct OwnLsp {
    /// One for each neighbour.
    metrics: Vec<u32>,
    overloaded: bool,
}

pub fn read(vty: &mut Vty, config: &str, vrf: &str) -> Result<Vec<(Igp, IgpState)>, String> {
    let show = vrf::show("isis", vrf);
    let has = |text: &str| config::lines(config).any(|line| line.is_under_router("isis", vrf) && line.text == text);
    let is_narrow = has("metric-style narrow") || has("metric-style transition");
    let high_metrics = has("advertise-high-metrics");
    let mut levels = circuits(&vty.run(&format!("{show} interface detail"))?);
    let summary = vty.run(&format!("{show} summary"))?;
    if levels[0].interfaces.keys().any(|name| levels[1].interfaces.contains_key(name)) {
        // On a point-to-point link isisd counts a neighbour of another area at level 1 too, and never routes by it.
        for name in towards_other_areas(&summary, &vty.run(&format!("{show} neighbor detail"))?) {
            levels[0].interfaces.remove(name);
        }
    }
    let lsps = own_lsps(vty, &show, &summary)?;
    for ((state, lsp), igp) in levels.iter_mut().zip(lsps).zip(LEVELS) {
        let in_use: Vec<_> = state.interfaces.values().filter(|it| it.has_neighbour).filter_map(|it| it.cost).collect();
        for interface in state.interfaces.values_mut() {
            // The LSP names neighbours and not interfaces, so those with one metric are counted together.
            let count = |metrics: &[u32]| metrics.iter().filter(|&&metric| Some(metric) == interface.cost).count();
            interface.advertised = high_metrics || count(&lsp.metrics) >= count(&in_use);
            interface.undrainable =
                is_narrow.then(|| "IS-IS metrics end at 63, which costs no link out: use `metric-style wide`".into());
        }
        state.configured = igp.configured_costs(config);
        (state.no_transit, state.flooded) = (lsp.overloaded || high_metrics, true);
    }
    Ok(LEVELS.into_iter().zip(levels).collect())
}

fn circuits(shown: &str) -> [IgpState; 2] {
    let mut levels = [IgpState::default(), IgpState::default()];
    for circuit in shown.split("  Interface: ").skip(1) {
        let (name, heading) = (circuit.split(',').next().unwrap_or_default(), circuit.lines().next());
        if heading.is_some_and(|heading| heading.contains(", Passive")) {
            continue;
        }
        let at_level = ["Level-1 Information:", "Level-2 Information:"].map(|title| {
            let (_, text) = circuit.split_once(title)?;
            let has_neighbour = number_after(text, "Active neighbors: ")? > 0;
            Some(Interface { has_neighbour, cost: number_after(text, "Metric: "), ..Interface::default() })
        });
        // The neighbour may run one level alone.
        let any_neighbour = at_level.iter().flatten().any(|it| it.has_neighbour);
        for (state, interface) in levels.iter_mut().zip(at_level) {
            state
                .interfaces
                .extend(interface.filter(|it| it.has_neighbour == any_neighbour).map(|it| (name.into(), it)));
        }
    }
    levels
}

/// The interfaces that have neighbours, and none in an area of this router.
fn towards_other_areas<'a>(summary: &str, neighbours: &'a str) -> Vec<&'a str> {
    // A NET ends in the system's id and a selector, of 7 bytes together.
    let area = |net: &str| net.replace('.', "").chars().take(net.replace('.', "").len().saturating_sub(14)).collect();
    let own: Vec<String> = summary.lines().filter_map(|line| line.trim().strip_prefix("Net: ")).map(area).collect();
    let mut shares_area = BTreeMap::<&str, bool>::new();
    for neighbour in neighbours.split("Interface: ").skip(1) {
        let mut areas = neighbour.lines().skip_while(|line| !line.contains("Area Address")).peekable();
        *shares_area.entry(neighbour.split(',').next().unwrap_or_default()).or_default() |=
            areas.peek().is_none() || areas.any(|line| own.contains(&line.trim().replace('.', "")));
    }
    shares_area.into_iter().filter(|&(_, shares)| !shares).map(|(name, _)| name).collect()
}

fn own_lsps(vty: &mut Vty, show: &str, summary: &str) -> Result<[OwnLsp; 2], String> {
    let mut lsps = [OwnLsp::default(), OwnLsp::default()];
    let Some(system) = summary.lines().find_map(|line| line.strip_prefix("System Id")?.split(' ').next_back()) else {
        return Ok(lsps);
    };
    for fragment in 0..=u8::MAX {
        let shown = vty.run(&format!("{show} database detail {system}.00-{fragment:02x}"))?;
        // Neighbours come before prefixes, which may fill many more fragments.
        if !add_fragment(&mut lsps, &shown) && fragment > 0 {
            break;
        }
    }
    Ok(lsps)
}

/// Says whether it lists a neighbour.
fn add_fragment(lsps: &mut [OwnLsp; 2], shown: &str) -> bool {
    let (mut level, mut any) = (0, false);
    for line in shown.lines() {
        let text = line.trim();
        if let Some(rest) = text.strip_prefix("IS-IS Level-") {
            level = usize::from(rest.starts_with('2'));
        } else if text.starts_with("Extended Reachability:") || text.starts_with("IS Reachability:") {
            lsps[level].metrics.extend(number_after(text, "(Metric: "));
            any = true;
        } else if !line.starts_with(' ') && text.contains(" * ") {
            lsps[level].overloaded |= text.ends_with("/1");
        }
    }
    any
}

fn number_after(text: &str, label: &str) -> Option<u32> {
    text.split_once(label)?.1.split(|letter: char| !letter.is_ascii_digit()).next()?.parse().ok()
}
