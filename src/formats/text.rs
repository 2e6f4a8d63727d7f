//! From bytes as they were saved to UTF-8 with `\n` line ends: the one place that knows about encodings.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{InputError, limits};

const BLOCK: usize = 8 << 10;

/// A text file that can be read any number of times, even if it is a pipe or is replaced meanwhile.
#[derive(Clone, Debug)]
pub struct TextFile {
    pub path: PathBuf,
    file: Arc<File>,
    /// Where absent, UTF-8 with any other byte taken as Windows-1252. That reads either, and a mix of both.
    encoding: Option<&'static Encoding>,
}

/// One pass over a [`TextFile`]. Its last line always ends.
pub struct TextReader {
    file: Arc<File>,
    offset: u64,
    decoder: Option<Decoder>,
    ready: io::Cursor<Vec<u8>>,
    previous: u8,
    done: bool,
    /// Whether any byte was taken as Windows-1252.
    guessed: bool,
}

pub fn read(path: &Path) -> Result<String, InputError> {
    TextFile::open_bounded(path)?.read_all()
}

/// A warning if the names in this file rest on a guess at its code page.
pub fn encoding_note(path: &Path) -> Option<String> {
    path.is_file().then(|| TextFile::open_bounded(path).ok()?.encoding_note())?
}

pub fn unreadable(path: &Path, error: &io::Error) -> InputError {
    InputError::new(format!("cannot read {}: {error}", path.display()))
}

impl TextFile {
    /// For a file of any length.
    pub fn open(path: &Path) -> Result<Self, InputError> {
        Self::open_within(path, u64::MAX)
    }

    /// For a file that will be read whole.
    pub fn open_bounded(path: &Path) -> Result<Self, InputError> {
        Self::open_within(path, limits::FILE_BYTES)
    }

    pub fn reader(&self) -> TextReader {
        TextReader {
            file: Arc::clone(&self.file),
            offset: 0,
            decoder: self.encoding.map(Encoding::new_decoder_with_bom_removal),
            ready: io::Cursor::default(),
            previous: b'\n',
            done: false,
            guessed: false,
        }
    }

    pub fn read_all(&self) -> Result<String, InputError> {
        let length = self.file.metadata().map_or(0, |metadata| metadata.len());
        let mut text = String::with_capacity(length.min(limits::FILE_BYTES) as usize + 1);
        let mut reader = self.reader().take(limits::FILE_BYTES + 2);
        let read = reader.read_to_string(&mut text);
        if reader.limit() == 0 {
            return Err(too_large(&self.path));
        }
        read.map(|_| text).map_err(|error| unreadable(&self.path, &error))
    }

    pub fn encoding_note(&self) -> Option<String> {
        let mut reader = self.reader();
        io::copy(&mut reader, &mut io::sink()).ok()?;
        let note = "is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8";
        reader.guessed.then(|| format!("{} {note}", self.path.display()))
    }

    fn open_within(path: &Path, most_bytes: u64) -> Result<Self, InputError> {
        let failed = |error| unreadable(path, &error);
        let mut file = File::open(path).map_err(failed)?;
        let mut head = Vec::new();
        (&file).take(BLOCK as u64).read_to_end(&mut head).map_err(failed)?;
        let encoding = marked_encoding(&head).map_err(|error| error.in_file(path))?;
        if !file.metadata().map_err(failed)?.is_file() {
            let mut copy = tempfile::tempfile().map_err(failed)?;
            io::copy(&mut head.as_slice().chain((&file).take(most_bytes)), &mut copy).map_err(failed)?;
            file = copy;
        }
        if file.metadata().map_err(failed)?.len() > most_bytes {
            return Err(too_large(path));
        }
        Ok(Self { path: path.to_owned(), file: Arc::new(file), encoding })
    }
}

impl Read for TextReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.ready.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            if self.done {
                self.ready = io::Cursor::default();
                return Ok(0);
            }
            let mut bytes = self.decode_block()?.into_bytes();
            bytes.retain_mut(|byte| {
                let ends_crlf = (std::mem::replace(&mut self.previous, *byte), *byte) == (b'\r', b'\n');
                *byte = if *byte == b'\r' { b'\n' } else { *byte };
                !ends_crlf
            });
            bytes.extend((self.done && !matches!(self.previous, b'\r' | b'\n')).then_some(b'\n'));
            self.ready = io::Cursor::new(bytes);
        }
    }
}

impl TextReader {
    /// Whether it has been asked for more than the file holds.
    pub fn is_done(&self) -> bool {
        self.done && self.ready.get_ref().is_empty()
    }

    fn decode_block(&mut self) -> io::Result<String> {
        let mut block = [0; BLOCK];
        let length = self.file.read_at(&mut block, self.offset)?;
        self.done = length == 0;
        let mut text = String::with_capacity(4 * BLOCK);
        if let Some(decoder) = &mut self.decoder {
            self.offset += decoder.decode_to_string(&block[..length], &mut text, self.done).1 as u64;
            return Ok(text);
        }
        let mut chunks = block[..length].utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            // A full block may end within a character, which the next one then starts with.
            let legacy = if length == BLOCK && chunks.peek().is_none() { &[] } else { chunk.invalid() };
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(legacy).0);
            self.guessed |= !legacy.is_empty();
            self.offset += (chunk.valid().len() + legacy.len()) as u64;
        }
        let is_first = self.offset <= length as u64;
        Ok(if is_first { text.trim_start_matches('\u{feff}').to_owned() } else { text })
    }
}

fn too_large(path: &Path) -> InputError {
    InputError::new(format!("the file is larger than the limit of {} MiB", limits::FILE_BYTES >> 20)).in_file(path)
}

/// The encoding that a file's first bytes give away, unless that is UTF-8 or Windows-1252.
fn marked_encoding(head: &[u8]) -> Result<Option<&'static Encoding>, InputError> {
    let binary = |what: &str, help: &str| Err(InputError::new(format!("the file {what}")).hint(help));
    match head {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            binary("is a spreadsheet or an archive, not text", "save the sheet as CSV, or unpack the archive")
        }
        [0x1f, 0x8b, ..] => binary("is compressed with gzip", "unpack it first"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => binary("is in UTF-32", "save it as UTF-8"),
        [0xff, 0xfe, ..] | [1..=255, 0, _, 0, ..] => Ok(Some(UTF_16LE)),
        [0xfe, 0xff, ..] | [0, 1..=255, 0, _, ..] => Ok(Some(UTF_16BE)),
        _ if head.contains(&0) => binary("holds NUL bytes, so it is not text", "save it as UTF-8"),
        _ => {
            Ok(declared_in_xml(head)
                .filter(|&declared| declared.output_encoding() != UTF_8 && declared != WINDOWS_1252))
        }
    }
}

fn declared_in_xml(head: &[u8]) -> Option<&'static Encoding> {
    let declaration = head.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let label = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label_no_replacement(label.as_bytes())
}
