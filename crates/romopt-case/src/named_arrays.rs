//! The files that hold several arrays, of which `FILE:NAME` picks one.

use std::path::{Path, PathBuf};

use romopt::io::npy::Archive;
use romopt::io::{self, MatFile, Matrix, Place};

pub(crate) enum NamedArrays<'a> {
    Matlab(MatFile<'a>),
    NumPy(Archive<'a>),
}

/// The file and the name of `FILE:NAME`. A drive letter has no extension, and so is no such file.
pub(crate) fn split_name(path: &Path) -> Option<(PathBuf, String)> {
    let (file, name) = path.to_str()?.rsplit_once(':')?;
    let is_split = has_names(file.as_ref()) && !name.contains(['/', '\\']) && !path.exists();
    is_split.then(|| (file.into(), name.to_owned()))
}

fn has_names(path: &Path) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case("mat") || own.eq_ignore_ascii_case("npz"))
}

impl<'a> NamedArrays<'a> {
    /// Whether a file is one, by its content or else by its name.
    pub(crate) fn recognizes(bytes: &[u8], path: &Path) -> bool {
        MatFile::recognizes(bytes)
            || Archive::recognizes(bytes)
            || (has_names(path) && !Matrix::recognizes(bytes))
    }

    pub(crate) fn parse(bytes: &'a [u8], path: &Path) -> Result<Self, io::Error> {
        let is_numpy = path.extension().is_some_and(|own| own.eq_ignore_ascii_case("npz"));
        match Archive::recognizes(bytes) || (is_numpy && !MatFile::recognizes(bytes)) {
            true => Archive::parse(bytes, path).map(Self::NumPy),
            false => MatFile::parse(bytes, path).map(Self::Matlab),
        }
    }

    pub(crate) fn names(&self) -> Result<Vec<String>, io::Error> {
        match self {
            Self::Matlab(file) => file.names(),
            Self::NumPy(archive) => Ok(archive.names()),
        }
    }

    pub(crate) fn array(&mut self, name: &str) -> Result<Matrix, io::Error> {
        match self {
            Self::Matlab(file) => file.array(name),
            Self::NumPy(archive) => archive.array(name),
        }
    }

    /// A file of one array needs no name.
    pub(crate) fn only_array(mut self, path: &Path) -> Result<Matrix, io::Error> {
        let problem = match &self.names()?[..] {
            [only] => return self.array(only),
            [] => "this file holds no numeric array; save each matrix as a variable".to_owned(),
            names @ [first, ..] => {
                let file = path.file_name().unwrap_or_default().display();
                format!("this file holds `{}`; pick one, as in {file}:{first}", names.join("`, `"))
            }
        };
        Err(io::Error::content(path, Place::Whole, problem))
    }
}
