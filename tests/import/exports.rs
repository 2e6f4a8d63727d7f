//! Files as operators' own tools write them.

use super::{Imported, import_text};

impl Imported {
    /// Each link as its two endpoints.
    #[track_caller]
    fn links(&self) -> Vec<String> {
        assert_eq!(self.code, Some(0), "{}", self.notes);
        let ends = self.file.lines().filter_map(|line| line.split_once("endpoints: [")?.1.split_once(']'));
        ends.map(|(ends, _)| ends.replace('"', "").replace(", ", " ")).collect()
    }

    #[track_caller]
    fn is_refused_with(&self, parts: &[&str]) {
        assert_eq!(self.code, Some(2), "{}", self.file);
        parts.iter().for_each(|part| assert!(self.notes.contains(part), "{part:?} is not in:\n{}", self.notes));
    }
}

fn netbox(rows: &[&str]) -> Imported {
    let rows = rows.join("\n").replace('@', "dcim.");
    import_text(
        format!("side_a_device,side_a_type,side_a_name,side_b_device,side_b_type,side_b_name,status\n{rows}"),
        &[],
    )
}

#[test]
fn netbox_gives_only_connected_data_cables() {
    let imported = netbox(&[
        "r1,@interface,et-0/0/1:2,r2,@interface,e1,connected",
        "r1,@interface,e2,r2,@interface,e2,planned",
        "r1,@interface,e3,r2,@interface,e3,decommissioning",
        "r1,@powerport,A,pdu,@poweroutlet,7,connected",
        "pdu,@powerport,in,,@powerfeed,Feed A,connected",
        "r1,@consoleport,serial,ts,@consoleserverport,3,connected",
    ]);
    assert_eq!(imported.links(), ["r1:et-0/0/1:2 r2:e1"]);
    imported.has(&[], &["not connected: r1:e2, r1:e3", "power and console", "2 nodes, 1 link"]);
}

#[test]
fn netbox_cables_are_followed_through_trunks_and_circuits() {
    let imported = netbox(&[
        "r1,@interface,e1,p1,@frontport,1,",
        "r1,@interface,e2,p1,@frontport,2,",
        "r1,@interface,e3,p1,@frontport,3,",
        "p1,@rearport,MPO,p2,@rearport,MPO,",
        "p2,@frontport,2,r3,@interface,e1,",
        "r2,@interface,e1,p2,@frontport,1,",
        "r2,@interface,e8,,circuits.circuittermination,C-1: Termination A,",
        "r3,@interface,e8,,circuits.circuittermination,C-1: Termination Z,",
        "r3,@interface,e9,,circuits.circuittermination,Transit: Termination Z,",
    ]);
    assert_eq!(imported.links(), ["r1:e1 r2:e1", "r1:e2 r3:e1", "r2:e8 r3:e8"]);
    imported.has(&[], &["circuit: r1:e3, r3:e9", "3 nodes, 3 links, 2 edge ports"]);
}

#[test]
fn netbox_pages_have_no_types_and_may_have_several_terminations() {
    let old = "ID,Side A,Termination A,Side B,Termination B,Status,Type\n1,r1,e1,R7-U40,4,Connected,CAT6\n\
        2,R7-U40,4,R8-U40,4,Connected,\n3,R8-U40,4,r2,e1 (uplink),Connected,\n4,r1,inlet,pdu,3,Connected,Power\n\
        5,r1,Console,ts,Port 3,Connected,CAT6\n";
    assert_eq!(import_text(old, &[]).links(), ["r1:e1 r2:e1"]);
    let new = "ID,Termination A,Termination B,Device A,Device B,Rack A,Site A,Status\n\
        1,\"e2,e1\",\"e5,e6\",r1,r2,,,Connected\n2,e9,\"e1,e2\",r1,r3,,,Connected\n3,e7,,r1,,,,Connected\n\
        4,e3,\"Front 1,Front 2\",r2,x,,,Connected\n5,\"Rear 1,Rear 2\",e3,x,r3,,,Connected\n";
    assert_eq!(
        import_text(new, &[]).links(),
        ["r1:e1 r2:e5", "r1:e2 r2:e6", "r1:e9/1 r3:e1", "r1:e9/2 r3:e2", "r2:e3 r3:e3"]
    );
    import_text("ID,Label,Termination A,Termination B\n1,,e1,e2\n", &[]).is_refused_with(&["Device A"]);
}

#[test]
fn cable_tables_are_headed_as_people_write() {
    for header in [
        "Source Device,Source Port,Destination Device,Destination Port,Link Speed (Mbit/s)",
        "LOCAL_HOST,LOCAL_INTERFACE,REMOTE_HOST,REMOTE_INTERFACE,SPEED_MBPS",
        "A-End Device,A-End Port,Z-End Device,Z-End Port,Bandwidth [Mbps]",
        "Device,Interface,Neighbor,Neighbor Interface,speedMbps",
        "Switch 1,Port 1,Switch 2,Port 2,Capacity in Mbps",
        "StartDevice,StartPort,EndDevice,EndPort,BandWidth",
    ] {
        import_text(format!("{header}\nx,e1,y,e2,40000\n"), &[]).has(&[r#"["x:e1", "y:e2"]"#, "{rate: 40G,"], &[]);
    }
    import_text("from,to,speed,cost\nx,y,100GBASE-LR4,20\n", &[]).has(&["{rate: 100G,", "cost: 20"], &[]);
}

#[test]
fn dot_is_read_with_ports_chains_and_defaults() {
    let text = r#"// cabling
        strict graph "pod 1" { hostidtype="hostname"; node [shape=box]
          "s1":"swp1" -- "l-1":"swp49" [LLDP="match_type=ifname"]  /* first */
          "l-1:swp50" -- "s2:swp1"
          subgraph cluster_a { edge [label="10G"]; h1:n -- {h2 h3} }
          s1 -- s2 -- h1;
        }"#;
    let imported = import_text(text, &[]);
    let expected = [
        "s1:swp1 l-1:swp49",
        "l-1:swp50 s2:swp1",
        "h1:swp1 h2:swp1",
        "h1:swp2 h3:swp1",
        "s1:swp2 s2:swp2",
        "s2:swp3 h1:swp3",
    ];
    assert_eq!(imported.links(), expected);
    assert_eq!(imported.file.matches("profile: guess-100M-1G-10G}").count(), 2);
    import_text("graph g {\n a -- b\n c --", &[]).is_refused_with(&[":3:", "cut short"]);
}

#[test]
fn sonic_gives_its_cabled_ports_that_are_not_shut_down() {
    let imported = import_text(include_str!("config_db.json"), &[]);
    assert_eq!(imported.links(), ["tor:Ethernet0 leaf:Ethernet12"]);
    imported.has(&["{rate: 40G,", "{name: Ethernet8, profile: guess-1G-10G-25G}"], &["shut down: Ethernet4", "eth0"]);
}

#[test]
fn a_drawing_gives_its_labels_and_not_its_groups() {
    let node = |id, label| {
        format!("<node id='{id}'><data key='g'><y:NodeLabel/><y:NodeLabel>{label}</y:NodeLabel></data></node>")
    };
    let edge = |from, to, arrow, label| {
        format!(
            "<edge source='{from}' target='{to}'><data key='e'><y:Arrows source='none' target='{arrow}'/><y:EdgeLabel>{label}</y:EdgeLabel></data></edge>"
        )
    };
    let parts = [
        format!(
            "<node id='g'><graph>{}{}</graph></node>{}",
            node("a", "core\n192.0.2.1"),
            node("b", "edge"),
            node("c", "lab")
        ),
        edge("a", "b", "none", "25GE") + &edge("b", "a", "none", "25 Gbit/s"),
        edge("a", "c", "standard", "1G") + &edge("c", "a", "standard", "1G") + &edge("b", "c", "none", "2x10G"),
        "<edge source='b' sourceport='p7' target='c' targetport='p8'/>".to_owned(),
    ];
    let imported =
        import_text(format!("<graphml><graph edgedefault='directed'>{}</graph></graphml>", parts.concat()), &[]);
    imported.has(&["{name: core}", r#"["edge:p7", "lab:p8"]"#], &["3 nodes, 6 links"]);
    assert_eq!(["25G}", "-1G}", "-10G}"].map(|top| imported.file.matches(top).count()), [2, 1, 2]);
}

#[test]
fn containerlab_may_merge_keys_and_may_not_misplace_its_links() {
    let text = "x: &base {kind: bridge}\ny: &lan {<<: *base}\nz: &more {7: {}}\ntopology:\n  nodes:\n    <<: *more\n    \
        lan: {<<: *lan}\n  links:\n    - <<: {endpoints: ['7:e1', 'lan:e1']}\n";
    import_text(text, &[]).has(&["{name: lan, managed: false}", r#"["7:e1", "lan:e1"]"#], &["2 nodes"]);
    import_text("topology:\n  nodes: {a: {}}\nlinks: []\n", &[]).is_refused_with(&[":3:", "belongs under `topology`"]);
}

#[test]
fn sndlib_units_are_read_in_their_spellings() {
    for (unit, rate) in [("BITSPERSEC", "8"), ("MBITSPERSEC", "8M"), ("GBITPERSEC", "8G"), ("kbit/s", "8k")] {
        let text = format!("META (\n unit = {unit}\n)\nNODES (\n a\n b\n)\nDEMANDS (\n d ( a b ) 1 8 UNLIMITED\n)");
        import_text(text, &[]).has(&[&format!("rate: {rate}}}")], &[]);
    }
}

#[test]
fn other_formats_are_told_what_is_read() {
    for text in [
        "{\"nodes\": [{\"id\": 1}],\n\"links\": [{\"source\": 1, \"target\": 2}]}",
        "<mxfile><diagram/></mxfile>",
        "---\nall:\n  hosts:\n    r1:\n",
        "hostname r1\ninterface Gi0/1\n description to r2, port 3\n",
        "r1,r2\nr2,r3\n",
    ] {
        import_text(text, &[]).is_refused_with(&["format that lowtide does not read", "containerlab, GraphML"]);
    }
}
