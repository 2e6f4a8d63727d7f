//! From bytes as they were saved to UTF-8 with `\n` line ends: the one place that knows about encodings.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::{InputError, limits};

const BLOCK: usize = 8 << 10;

/// A text file that can be read any number of times, even if it is replaced meanwhile.
#[derive(Clone, Debug)]
pub struct TextFile {
    pub path: PathBuf,
    file: Arc<File>,
    encoding: &'static Encoding,
}

/// One pass over a [`TextFile`]. Its last line always ends.
pub struct TextReader {
    file: Arc<File>,
    offset: u64,
    /// Gone at the end of the file.
    decoder: Option<Decoder>,
    ready: io::Cursor<Vec<u8>>,
    previous: u8,
}

/// Reads a whole file of at most [`limits::FILE_BYTES`].
pub fn read(path: &Path) -> Result<String, InputError> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(limits::FILE_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| unreadable(path, &error))? as u64 > limits::FILE_BYTES {
        let cause = format!("the file is larger than the limit of {} MiB", limits::FILE_BYTES >> 20);
        return Err(InputError::new(cause).in_file(path));
    }
    let marked = marked_encoding(&bytes).map_err(|error| error.in_file(path))?;
    let encoding = match marked {
        Some(encoding) => encoding,
        None if str::from_utf8(&bytes).is_ok() => UTF_8,
        None => declared_in_xml(&bytes).unwrap_or(WINDOWS_1252),
    };
    let text = encoding.decode_with_bom_removal(&bytes).0.into_owned();
    drop(bytes);
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

pub fn unreadable(path: &Path, error: &io::Error) -> InputError {
    InputError::new(format!("cannot read {}: {error}", path.display()))
}

impl TextFile {
    pub fn open(path: &Path) -> Result<Self, InputError> {
        let failed = |error| unreadable(path, &error);
        let mut file = File::open(path).map_err(failed)?;
        let mut head = Vec::new();
        (&file).take(BLOCK as u64).read_to_end(&mut head).map_err(failed)?;
        let marked = marked_encoding(&head).map_err(|error| error.in_file(path))?;
        if !file.metadata().map_err(failed)?.is_file() {
            // A pipe can be read only once.
            let mut copy = tempfile::tempfile().map_err(failed)?;
            io::copy(&mut head.as_slice().chain(&file), &mut copy).map_err(failed)?;
            file = copy;
        }
        let encoding = match marked {
            Some(encoding) => encoding,
            None if is_utf8(&file).map_err(failed)? => UTF_8,
            None => WINDOWS_1252,
        };
        Ok(Self { path: path.to_owned(), file: Arc::new(file), encoding })
    }

    pub fn reader(&self) -> TextReader {
        let decoder = Some(self.encoding.new_decoder_with_bom_removal());
        TextReader { file: Arc::clone(&self.file), offset: 0, decoder, ready: io::Cursor::default(), previous: b'\n' }
    }
}

impl Read for TextReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.ready.read(out)?;
            let Some(decoder) = self.decoder.as_mut().filter(|_| count == 0 && !out.is_empty()) else {
                return Ok(count);
            };
            let mut block = [0; BLOCK];
            let length = self.file.read_at(&mut block, self.offset)?;
            self.offset += length as u64;
            let mut text = String::with_capacity(4 * BLOCK);
            let _ = decoder.decode_to_string(&block[..length], &mut text, length == 0);
            let mut bytes = text.into_bytes();
            bytes.retain_mut(|byte| {
                let ends_crlf = (std::mem::replace(&mut self.previous, *byte), *byte) == (b'\r', b'\n');
                *byte = if *byte == b'\r' { b'\n' } else { *byte };
                !ends_crlf
            });
            if length == 0 {
                self.decoder = None;
                bytes.extend((!matches!(self.previous, b'\r' | b'\n')).then_some(b'\n'));
            }
            self.ready = io::Cursor::new(bytes);
        }
    }
}

/// The encoding that a file's first bytes give away.
fn marked_encoding(bytes: &[u8]) -> Result<Option<&'static Encoding>, InputError> {
    let binary = |what: &str, help: &str| Err(InputError::new(format!("the file is {what}")).hint(help));
    match bytes {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            binary("a spreadsheet or an archive, not text", "save the sheet as CSV, or unpack the archive")
        }
        [0x1f, 0x8b, ..] => binary("compressed with gzip", "unpack it first"),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => binary("in UTF-32", "save it as UTF-8"),
        [1..=255, 0, _, 0, ..] => Ok(Some(UTF_16LE)),
        [0, 1..=255, 0, _, ..] => Ok(Some(UTF_16BE)),
        _ => match Encoding::for_bom(bytes) {
            None if bytes.iter().take(BLOCK).any(|&byte| byte == 0) => binary("not text", "save it as UTF-8"),
            marked => Ok(marked.map(|(encoding, _)| encoding)),
        },
    }
}

/// The code page that an XML declaration names.
fn declared_in_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let label = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label_no_replacement(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

fn is_utf8(file: &File) -> io::Result<bool> {
    let (mut block, mut offset) = ([0; BLOCK], 0);
    loop {
        let length = file.read_at(&mut block, offset)?;
        offset += match str::from_utf8(&block[..length]) {
            Ok("") => return Ok(true),
            Ok(text) => text.len(),
            // The block ends within a character.
            Err(error) if error.error_len().is_none() && error.valid_up_to() > 0 => error.valid_up_to(),
            Err(_) => return Ok(false),
        } as u64;
    }
}
