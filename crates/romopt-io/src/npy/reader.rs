use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use romopt_linalg::dense;
use romopt_linalg::faer::MatMut;

use crate::matrix::numpy::{Layout, MAGIC};
use crate::{Error, Place};

/// The most bytes that are read at a time.
const CHUNK: usize = 1 << 20;

/// A real array of one or two dimensions that stays on disk.
#[derive(Debug)]
pub struct Reader {
    file: File,
    path: PathBuf,
    layout: Layout,
    start: usize,
    buffer: Vec<u8>,
}

impl Reader {
    /// Opens a file, or returns `None` if it is a pipe or does not start as an array does.
    ///
    /// # Errors
    /// It cannot be read, is cut off or corrupt, or is complex.
    pub fn open(path: impl AsRef<Path>) -> Result<Option<Self>, Error> {
        let path = path.as_ref().to_owned();
        let unreadable = |cause| Error::Read { path: path.clone(), cause };
        // Looking into a pipe would take bytes from whoever reads it next.
        if !path.metadata().map_err(unreadable)?.is_file() {
            return Ok(None);
        }
        let (mut file, mut magic) = (File::open(&path).map_err(unreadable)?, Vec::new());
        (&file).take(MAGIC.len() as u64).read_to_end(&mut magic).map_err(unreadable)?;
        if magic != MAGIC {
            return Ok(None);
        }
        let layout = Layout::read(MAGIC.chain(&file), &path)?;
        let start = file.stream_position().map_err(unreadable)? as usize;
        layout.check_length(start, file.metadata().map_err(unreadable)?.len() as usize, &path)?;
        if layout.parts > 1 {
            return Err(Error::content(
                &path,
                Place::Whole,
                "the array is complex; save its real and imaginary parts one above the other",
            ));
        }
        Ok(Some(Self { file, path, layout, start, buffer: Vec::new() }))
    }

    /// The numbers of rows and columns. One dimension counts as a column.
    pub fn shape(&self) -> (usize, usize) {
        (self.layout.rows, self.layout.columns)
    }

    /// Whether the entries of a column lie together in the file, as in Fortran order.
    #[doc(hidden)]
    pub fn is_by_columns(&self) -> bool {
        self.layout.by_columns
    }

    /// Fills `block` with the entries from this row and column on.
    ///
    /// # Errors
    /// The block reaches outside the array, reading fails, or an entry is not finite.
    pub fn read(
        &mut self,
        (row, column): (usize, usize),
        mut block: MatMut<f64>,
    ) -> Result<(), Error> {
        let Layout { rows, columns, by_columns, .. } = self.layout;
        if block.nrows() > rows.saturating_sub(row)
            || block.ncols() > columns.saturating_sub(column)
        {
            return Err(Error::content(
                &self.path,
                Place::Whole,
                "the block reaches outside the array",
            ));
        }
        let read = match by_columns {
            true => self.read_lines(rows, (row, column), block.as_mut()),
            false => self.read_lines(columns, (column, row), block.as_mut().transpose_mut()),
        };
        read.map_err(|cause| Error::Read { path: self.path.clone(), cause })?;
        match dense::check_finite(block.as_ref()) {
            Err(romopt_linalg::Error::NotFinite { row: i, column: j }) => {
                Err(self.layout.not_finite((row + i, column + j), self.start, &self.path))
            }
            _ => Ok(()),
        }
    }

    /// Reads part of some stored lines, each `length` long, into the columns of `block`.
    fn read_lines(
        &mut self,
        length: usize,
        (skip, first): (usize, usize),
        mut block: MatMut<f64>,
    ) -> io::Result<()> {
        let (width, wanted) = (self.layout.width, block.nrows());
        if wanted == 0 {
            return Ok(());
        }
        // Short lines are read whole and many at a time, and long ones in pieces.
        let is_short = (length - wanted) * width <= 4096 && length * width <= CHUNK;
        let (lines, piece) =
            if is_short { (CHUNK / (length * width), wanted) } else { (1, CHUNK / width) };
        for line in (0..block.ncols()).step_by(lines) {
            for done in (0..wanted).step_by(piece) {
                let (lines, piece) = (lines.min(block.ncols() - line), piece.min(wanted - done));
                self.buffer.resize(((lines - 1) * length + piece) * width, 0);
                let offset = self.start + ((first + line) * length + skip + done) * width;
                self.file.seek(SeekFrom::Start(offset as u64))?;
                self.file.read_exact(&mut self.buffer)?;
                for (k, bytes) in self.buffer.chunks(length * width).enumerate() {
                    self.layout.decode(
                        bytes,
                        block.as_mut().get_mut(done..done + piece, line + k).iter_mut(),
                    );
                }
            }
        }
        Ok(())
    }
}
