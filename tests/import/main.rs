//! `lowtide import` on a small file of each format. The files beside this one are made up.
#![allow(clippy::unwrap_used)]

mod exports;

use std::path::Path;
use std::process::Command;

struct Imported {
    code: Option<i32>,
    file: String,
    notes: String,
}

fn import(arguments: &[&str]) -> Imported {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lowtide"));
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/import");
    let output = command.current_dir(folder).arg("import").args(arguments).output().unwrap();
    let [file, notes] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Imported { code: output.status.code(), file, notes }
}

fn import_text(text: impl AsRef<[u8]>, arguments: &[&str]) -> Imported {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    import(&[&[file.path().to_str().unwrap()], arguments].concat())
}

impl Imported {
    #[track_caller]
    fn has(&self, in_file: &[&str], in_notes: &[&str]) {
        assert_eq!(self.code, Some(0), "{}", self.notes);
        for (text, parts) in [(&self.file, in_file), (&self.notes, in_notes)] {
            parts.iter().for_each(|part| assert!(text.contains(part), "{part:?} is not in:\n{text}"));
        }
    }

    fn nodes_onward(&self) -> &str {
        self.file.split_once("\nnodes:").unwrap().1
    }
}

#[test]
fn the_members_of_a_lag_become_a_bundle_if_their_speeds_agree() {
    let cables = "from,to,speed,lag\na,b,100G,ae1\nb,a,100G,ae1\nb,c,100G,ae1\na,c,10G,ae2\na,c,100G,ae2\n";
    let imported = import_text(cables, &[]);
    imported.has(&["bundle: b-c-ae1"], &["differ in speed as parallel links: a-c-ae2"]);
    assert_eq!(["bundle: a-b-ae1", "bundle:"].map(|key| imported.file.matches(key).count()), [2, 3]);

    let sonic = r#"{"DEVICE_METADATA": {"localhost": {"hostname": "a"}},
        "DEVICE_NEIGHBOR": {"E0": {"name": "b", "port": "E0"}, "E4": {"name": "b", "port": "E4"}},
        "PORT": {"E0": {"speed": "100000"}, "E4": {"speed": "100000"}, "E8": {"speed": "100000", "admin_status": "up"}},
        "PORTCHANNEL": {"PC1": {"min_links": "2"}},
        "PORTCHANNEL_MEMBER": {"PC1|E0": {}, "PC1|E4": {}, "PC2|E8": {}}}"#;
    import_text(sonic, &[]).has(&["bundle: a-b-PC1, min_links: 2}", "bundle: PC2}"], &[]);
}

#[test]
fn containerlab_links_are_read_in_both_formats() {
    import(&["lab.clab.yml"]).has(
        &[
            "name: metro",
            r#"["leaf1:eth2", "no:eth2"]"#,
            r#"["no:ethernet-1/3", "010:eth1"]"#,
            "{name: lan, managed: false}",
        ],
        &["leave the lab: leaf1:eth3, 010:eth3", "no link: spare", "5 nodes, 4 links, 2 edge ports"],
    );
}

#[test]
fn graphml_and_gml_give_the_same_network() {
    let [graphml, gml] = ["zoo.graphml", "zoo.gml"].map(|file| import(&[file]));
    assert_eq!(graphml.file, gml.file);
    gml.has(
        &[
            "{name: Zürich, position: [8.55, 47.367]}",
            "{name: \"R&D <lab>\"}",
            r#"["Zürich:swp1", "Genève:swp1"], profile: guess-100M-1G-10G}"#,
            "{rate: 2488.32M,",
            "guess: true",
        ],
        &["None to None-2", "to itself", "parallel links: Genève-Zürich", "assumed 100G", "5 nodes, 4 links"],
    );
}

#[test]
fn graphml_may_be_drawn_directed_or_in_a_code_page() {
    let head = br#"<?xml version="1.0" encoding="ISO-8859-2"?><graphml><key id="c" for="edge" attr.name="capacity"/>
        <graph edgedefault="directed"><edge source="a" target="b"><data key="c">400</data></edge>
        <edge source="b" target="a"><data key="c">400</data></edge><node id="b"/>
        <node id="a"><data key="g"><y:ShapeNode><y:Geometry x="3" y="4"/><y:NodeLabel>"#;
    let text = [head, &b"Gda\xf1sk</y:NodeLabel></y:ShapeNode></data></node></graph></graphml>"[..]].concat();
    import_text(&text, &[]).has(&["{name: Gdańsk, position: [3.0, -4.0]}"], &["see --unit): 400", "2 nodes, 1 link"]);
    import_text(&text, &["--unit", "Gbps"]).has(&["{rate: 400G,"], &[]);
}

#[test]
fn both_forms_of_sndlib_give_the_same_network_and_demands() {
    let [native, xml] = ["sndlib.txt", "sndlib.xml"].map(|file| import(&[file]));
    assert_eq!(native.nodes_onward(), xml.nodes_onward());
    native.has(
        &["{from: Gdańsk, to: Kraków, rate: 200M}", "{from: Wrocław, to: Kraków, rate: 1125k}", "{rate: 10G,"],
        &[
            "added up repeated demands",
            "admissible paths",
            "no speed (see --profile): L2",
            "3 nodes, 3 links, 2 demands",
        ],
    );
    assert_eq!(import(&["sndlib.txt", "--demands", "sndlib.xml"]).nodes_onward(), native.nodes_onward());
}

#[test]
fn repetita_edges_are_paired_and_its_rates_are_kilobits() {
    import(&["repetita.graph", "--demands", "repetita.demands"]).has(
        &[
            "forwarding: native",
            r#"{from: "0_Porto", to: "1_Faro", rate: 300M}"#,
            r#""2_Beja:swp1"], profile: guess-copper-10M-100M-1G"#,
        ],
        &["lower speed", "one-way edges for two-way links: 2_Beja-0_Porto", "3 nodes, 3 links, 2 demands"],
    );
}

#[test]
fn repetita_demands_that_fill_the_links_lead_to_a_plan() {
    let folder = tempfile::tempdir().unwrap();
    let [demands, network] = ["full.demands", "network.yaml"].map(|name| folder.path().join(name));
    std::fs::write(&demands, "DEMANDS 1\nlabel src dest bw\nd 0 1 9900000\n").unwrap();
    std::fs::write(&network, import(&["repetita.graph", "--demands", demands.to_str().unwrap()]).file).unwrap();
    let plan = Command::new(env!("CARGO_BIN_EXE_lowtide")).arg("plan").arg(network).args(["--work", "9999"]).output();
    assert!(plan.as_ref().unwrap().status.success(), "{plan:?}");
}

#[test]
fn a_table_of_cables_may_list_one_twice_and_leave_ports_out() {
    import(&["cables.csv"])
        .has(&[r#"["no:swp3", "010:swp2"]"#, "{rate: 2.5G,"], &["columns: colour", "3 nodes, 4 links"]);
    import(&["cables.csv", "--profile", "ncs55"]).has(&["profile: ncs55}", "NetPowerBench"], &[]);
    let netbox = "side_a_device;side_a_name;side_b_device;side_b_name;Speed (Gbps)\na;e1;b;e2;2,5\n";
    for text in [netbox, "from,to,speed\na:e1,b:e2,2500 Mbps"] {
        import_text(text, &[]).has(&[r#"["a:e1", "b:e2"], profile: guess-100M-1G-2.5G}"#], &[]);
    }
}

#[test]
fn bad_files_are_refused_on_their_line() {
    for (text, line, cause) in [
        (
            "topology:\n  nodes: {leaf: {}, b: {}}\n  links:\n  - endpoints: [laef:e1, b:e1]",
            4,
            "did you mean \"leaf\"?",
        ),
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 7 ]\n]", 3, "\"7\" is not defined"),
        ("graph [\n node [ id 0 ]\n node [ id 1", 3, "cut short"),
        ("<graphml><graph>\n<node id='a'/>\n<node id='a'/></graph></graphml>", 3, "defined twice"),
        ("<!DOCTYPE x [<!ENTITY e 'text'>]>\n<graphml>&e;</graphml>", 2, "not valid XML"),
        ("NODES (\n a\n b\n)\nDEMANDS (\n d ( a b ) 1 -5 UNLIMITED\n)", 6, "negative"),
        ("NODES 2\na 0 0\nb 0 0\nEDGES 3\ne 0 1 1 100 1", 4, "announces 3 rows"),
        ("DEMANDS 1\nd 0 1 5", 2, "--demands"),
        ("from,to\na:e1,b:e1\na:e1,c:e1", 3, "a:e1 has two cables"),
        ("from,to,speed\na,b,1000", 2, "no unit"),
    ] {
        let refused = import_text(text, &[]);
        assert_eq!((refused.code, refused.file.as_str()), (Some(2), ""), "{text}");
        assert!(refused.notes.contains(&format!(":{line}:")) && refused.notes.contains(cause), "{}", refused.notes);
    }
}

#[test]
fn the_written_files_can_be_planned_and_are_never_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let [network, demands] = ["network.yaml", "demands.csv"].map(|name| folder.path().join(name).display().to_string());
    import(&["sndlib.xml", "--output", &network, "--demands-output", &demands]).has(&[], &["wrote"]);
    let mut plan = Command::new(env!("CARGO_BIN_EXE_lowtide"));
    let plan = plan.args(["plan", &network, "--demands", &demands, "--solver", "shortest", "--format", "json"]);
    let plan: serde_json::Value = serde_json::from_slice(&plan.output().unwrap().stdout).unwrap();
    assert_eq!(plan["routes"][0]["rate_bps"], 200_000_000);

    let before = std::fs::read(&network).unwrap();
    assert_eq!(import(&["zoo.gml", "--output", &network]).code, Some(2));
    assert_eq!(std::fs::read(&network).unwrap(), before);
}
