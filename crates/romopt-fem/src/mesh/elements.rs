use crate::CellKind;

/// A list of elements, which may be of several kinds.
#[derive(Clone, Debug, Default)]
pub struct Elements {
    kinds: Vec<CellKind>,
    starts: Vec<usize>,
    nodes: Vec<usize>,
}

/// One cell or facet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Element<'a> {
    /// Its shape and order.
    pub kind: CellKind,
    /// Its nodes, as indices into the mesh's points.
    pub nodes: &'a [usize],
}

/// An element's corners in rising order, which is the same however it is turned.
pub(super) type Key<const CORNERS: usize> = [u32; CORNERS];

/// Node counts are limited so that keys fit.
pub(super) fn key<const CORNERS: usize>(corners: impl Iterator<Item = usize>) -> Key<CORNERS> {
    let mut key = [u32::MAX; CORNERS];
    key.iter_mut().zip(corners).for_each(|(slot, node)| *slot = node as u32);
    key.sort_unstable();
    key
}

impl<'a> Element<'a> {
    /// The nodes at its corners.
    pub fn corners(self) -> &'a [usize] {
        self.nodes.get(..self.kind.corner_count()).unwrap_or(self.nodes)
    }

    pub(super) fn key<const CORNERS: usize>(self) -> Key<CORNERS> {
        key(self.corners().iter().copied())
    }

    /// The nodes of one face.
    pub(super) fn face(self, face: usize) -> impl Iterator<Item = usize> {
        self.kind.faces()[face].iter().map(move |&local| self.nodes[local])
    }

    pub(super) fn face_key(self, face: usize) -> Key<4> {
        key(self.face(face).take(self.kind.face_kind().corner_count()))
    }
}

impl Elements {
    /// The number of elements.
    pub fn len(&self) -> usize {
        self.kinds.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.kinds.is_empty()
    }

    /// The element with this index, if there is one.
    pub fn get(&self, index: usize) -> Option<Element<'_>> {
        (index < self.len()).then(|| self.at(index))
    }

    /// The elements in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Element<'_>> {
        (0..self.len()).map(|index| self.at(index))
    }

    #[inline]
    pub(crate) fn at(&self, index: usize) -> Element<'_> {
        let kind = self.kinds[index];
        Element { kind, nodes: &self.nodes[self.starts[index]..][..kind.node_count()] }
    }

    /// Appends an element, and returns its index.
    pub(super) fn push(&mut self, kind: CellKind, nodes: impl IntoIterator<Item = usize>) -> usize {
        self.kinds.push(kind);
        self.starts.push(self.nodes.len());
        self.nodes.extend(nodes);
        self.len() - 1
    }

    pub(super) fn nodes_of_mut(&mut self, index: usize) -> &mut [usize] {
        &mut self.nodes[self.starts[index]..][..self.kinds[index].node_count()]
    }

    pub(super) fn nodes_mut(&mut self) -> &mut [usize] {
        &mut self.nodes
    }
}
