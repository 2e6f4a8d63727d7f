//! Graphviz's DOT language into nodes and edges. Subgraphs are flattened.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::imported::check_limit;
use crate::formats::{InputError, limits};

/// After a node's name these say where an edge touches it on the drawing.
const COMPASS_POINTS: [&str; 10] = ["n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_"];

/// By name in lower case.
type Attributes = BTreeMap<String, String>;

#[derive(Default)]
pub struct Graph {
    pub name: Option<String>,
    pub directed: bool,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

pub struct Node {
    pub name: String,
    pub attributes: Attributes,
    pub offset: usize,
}

pub struct Edge {
    pub ends: [End; 2],
    pub attributes: Rc<Attributes>,
    pub offset: usize,
}

#[derive(Clone)]
pub struct End {
    pub node: String,
    pub port: Option<String>,
}

struct Parser<'a> {
    text: &'a str,
    /// Starts at a token.
    rest: &'a str,
    graph: Graph,
    places: HashMap<String, usize>,
}

pub fn starts_graph(text: &str) -> bool {
    Parser::new(text).head().is_ok()
}

pub fn parse(text: &str) -> Result<Graph, InputError> {
    let mut parser = Parser::new(text);
    parser.head()?;
    parser.body(Attributes::new(), 0)?;
    if parser.rest.is_empty() { Ok(parser.graph) } else { Err(parser.error("the file should end with its graph")) }
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        Self { text, rest: skip_blanks(text), graph: Graph::default(), places: HashMap::new() }
    }

    fn head(&mut self) -> Result<(), InputError> {
        self.keyword("strict");
        self.graph.directed = self.keyword("digraph");
        if !self.graph.directed && !self.keyword("graph") {
            return Err(self.error("`graph` should stand here"));
        }
        self.graph.name = if self.rest.starts_with('{') { None } else { Some(self.id()?) };
        self.expect("{")
    }

    /// Reads up to the closing brace, and returns the nodes within. `defaults` are for the edges.
    fn body(&mut self, mut defaults: Attributes, depth: usize) -> Result<Vec<End>, InputError> {
        check_limit(depth, limits::NESTING, "levels of nesting").map_err(|error| self.place(error))?;
        let mut members = Vec::new();
        while !self.take("}") {
            if self.keyword("edge") {
                self.attributes(&mut defaults)?;
            } else if self.keyword("node") || self.keyword("graph") {
                self.attributes(&mut Attributes::new())?;
            } else if !self.take(";") && !self.take(",") {
                members.extend(self.statement(&defaults, depth)?);
            }
        }
        Ok(members)
    }

    /// A setting, a node, a subgraph, or a chain of edges.
    fn statement(&mut self, defaults: &Attributes, depth: usize) -> Result<Vec<End>, InputError> {
        let (start, offset) = (self.rest, self.offset());
        if !self.rest.starts_with('{') && self.id().is_ok() && self.take("=") {
            return self.id().map(|_| Vec::new());
        }
        self.rest = start;
        let mut chain = vec![self.operand(defaults, depth)?];
        while self.take("--") || self.take("->") {
            chain.push(self.operand(defaults, depth)?);
        }
        let mut attributes = if chain.len() > 1 { defaults.clone() } else { Attributes::new() };
        self.attributes(&mut attributes)?;
        if let [ends] = chain.as_slice()
            && let [end] = ends.as_slice()
        {
            self.graph.nodes[self.places[&end.node]].attributes.append(&mut attributes);
        }
        let attributes = Rc::new(attributes);
        for (tails, heads) in chain.iter().zip(&chain[1..]) {
            for ends in tails.iter().flat_map(|tail| heads.iter().map(|head| [tail.clone(), head.clone()])) {
                check_limit(self.graph.edges.len(), 2 * limits::LINKS, "edges").map_err(|error| self.place(error))?;
                self.graph.edges.push(Edge { ends, attributes: attributes.clone(), offset });
            }
        }
        Ok(chain.concat())
    }

    fn operand(&mut self, defaults: &Attributes, depth: usize) -> Result<Vec<End>, InputError> {
        if self.keyword("subgraph") && !self.rest.starts_with('{') {
            self.id()?;
        }
        if self.take("{") {
            let mut members = self.body(defaults.clone(), depth + 1)?;
            let mut seen = HashSet::new();
            members.retain(|member| seen.insert((member.node.clone(), member.port.clone())));
            return Ok(members);
        }
        let offset = self.offset();
        let mut parts = vec![self.id()?];
        while self.take(":") {
            parts.push(self.id()?);
        }
        // Some files for PTM quote the host and its port together.
        if let [whole] = parts.as_slice()
            && let Some((node, port)) = whole.split_once(':')
            && !port.contains(':')
            && !self.places.contains_key(whole)
        {
            parts = vec![node.to_owned(), port.to_owned()];
        }
        let node = parts.remove(0);
        if !self.places.contains_key(&node) {
            check_limit(self.places.len(), limits::NODES, "nodes").map_err(|error| self.place(error))?;
            self.places.insert(node.clone(), self.graph.nodes.len());
            self.graph.nodes.push(Node { name: node.clone(), attributes: Attributes::new(), offset });
        }
        Ok(vec![End { node, port: parts.into_iter().next().filter(|port| !COMPASS_POINTS.contains(&port.as_str())) }])
    }

    fn attributes(&mut self, into: &mut Attributes) -> Result<(), InputError> {
        while self.take("[") {
            while !self.take("]") {
                if !self.take(",") && !self.take(";") {
                    check_limit(into.len(), limits::NESTING, "attributes in a list")
                        .map_err(|error| self.place(error))?;
                    let name = self.id()?.to_lowercase();
                    let value = if self.take("=") { self.id()? } else { String::new() };
                    into.insert(name, value.chars().take(limits::NAME_BYTES).collect());
                }
            }
        }
        Ok(())
    }

    /// A word, a "string" or an <HTML string>. Words may have dots and single dashes, as host names do.
    fn id(&mut self) -> Result<String, InputError> {
        if self.rest.starts_with('"') {
            let mut text = self.string()?;
            while self.take("+") {
                text += &self.string()?;
            }
            return Ok(text);
        }
        let length = if self.rest.starts_with('<') {
            let mut depth = 0;
            let end = self.rest.find(|c| {
                depth += i32::from(c == '<') - i32::from(c == '>');
                depth == 0
            });
            end.map_or(0, |end| end + 1)
        } else {
            word_length(self.rest)
        };
        if length == 0 {
            return Err(self.error("a name should stand here"));
        }
        let id = self.rest[..length].to_owned();
        self.rest = skip_blanks(&self.rest[length..]);
        Ok(id)
    }

    fn string(&mut self) -> Result<String, InputError> {
        let inside = self.rest.strip_prefix('"').ok_or_else(|| self.error("a string should stand here"))?;
        let mut escaped = false;
        let end = inside.find(|c| {
            let closes = c == '"' && !escaped;
            escaped = c == '\\' && !escaped;
            closes
        });
        let end = end.ok_or_else(|| self.error("a quote is left open"))?;
        self.rest = skip_blanks(&inside[end + 1..]);
        Ok(inside[..end].replace("\\\"", "\"").replace("\\\n", "").replace("\\n", "\n"))
    }

    fn keyword(&mut self, word: &str) -> bool {
        let found = &self.rest[..word_length(self.rest)];
        found.eq_ignore_ascii_case(word) && self.take(found)
    }

    fn take(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = skip_blanks(rest)).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<(), InputError> {
        if self.take(token) { Ok(()) } else { Err(self.error(&format!("`{token}` should stand here"))) }
    }

    fn offset(&self) -> usize {
        self.text.len() - self.rest.len()
    }

    fn error(&self, cause: &str) -> InputError {
        let hint = self.rest.is_empty().then(|| "is the file cut short?".to_owned());
        self.place(InputError::new(format!("this is not valid DOT: {cause}")).help(hint))
    }

    fn place(&self, error: InputError) -> InputError {
        error.at_offset(self.text, self.offset().min(self.text.trim_end().len()))
    }
}

fn word_length(text: &str) -> usize {
    let ends_word = |&(index, c): &(usize, char)| match c {
        '-' => text[index + 1..].starts_with(['-', '>']),
        _ => !c.is_alphanumeric() && c != '_' && c != '.',
    };
    text.char_indices().find(ends_word).map_or(text.len(), |(index, _)| index)
}

fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        let end = match text.as_bytes() {
            [b'#', ..] | [b'/', b'/', ..] => "\n",
            [b'/', b'*', ..] => "*/",
            _ => return text,
        };
        text = text[1..].split_once(end).map_or("", |(_, rest)| rest);
    }
}
