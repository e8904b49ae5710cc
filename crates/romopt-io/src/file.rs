use std::io::{self, BufWriter, Write};
use std::path::Path;

use tempfile::NamedTempFile;

use crate::Error;

/// Reads a whole file.
///
/// # Errors
/// The system refuses.
pub fn read_bytes(path: impl AsRef<Path>) -> Result<Vec<u8>, Error> {
    let path = path.as_ref();
    std::fs::read(path).map_err(|cause| Error::Read { path: path.to_owned(), cause })
}

/// Writes a file under another name and then moves it into place, so that the path always holds
/// either the old content or all of the new. Missing folders are made.
///
/// # Errors
/// The system refuses, or `write` fails.
pub fn write_atomically(
    path: impl AsRef<Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let path = path.as_ref();
    let attempt = || {
        let mut draft = draft_beside(path)?;
        let mut writer = BufWriter::new(draft.as_file_mut());
        write(&mut writer)?;
        writer.into_inner()?.sync_all()?;
        draft.persist(path)?;
        Ok(())
    };
    attempt().map_err(|cause| Error::Write { path: path.to_owned(), cause })
}

/// A new file in the folder of `path`, which is removed unless it is moved into place.
pub(crate) fn draft_beside(path: &Path) -> io::Result<NamedTempFile> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(folder)?;
    // Opening the file ourselves gives it the usual permissions, and not those of a secret.
    let mut builder = tempfile::Builder::new();
    builder.prefix(".romopt-").make_in(folder, |draft| std::fs::File::create_new(draft))
}
