//! What a reader dropped or assumed, gathered into a line for each kind.

const EXAMPLES: usize = 5;

#[derive(Debug, Default)]
pub struct Notes(Vec<Note>);

#[derive(Debug)]
struct Note {
    what: String,
    count: usize,
    examples: Vec<String>,
}

impl Notes {
    pub fn say(&mut self, what: &str) {
        self.entry(what);
    }

    /// One more case of `what`.
    pub fn add(&mut self, what: &str, example: impl std::fmt::Display) {
        let note = self.entry(what);
        note.count += 1;
        if note.examples.len() < EXAMPLES {
            note.examples.push(example.to_string().replace(char::is_control, " ").chars().take(100).collect());
        }
    }

    pub fn into_lines(self) -> Vec<String> {
        let line = |Note { what, count, examples }| match count {
            0 => what,
            1..=EXAMPLES => format!("{what}: {}", examples.join(", ")),
            _ => format!("{what}: {} and {} more", examples.join(", "), count - EXAMPLES),
        };
        self.0.into_iter().map(line).collect()
    }

    fn entry(&mut self, what: &str) -> &mut Note {
        let index = self.0.iter().position(|note| note.what == what).unwrap_or_else(|| {
            self.0.push(Note { what: what.to_owned(), count: 0, examples: Vec::new() });
            self.0.len() - 1
        });
        &mut self.0[index]
    }
}
