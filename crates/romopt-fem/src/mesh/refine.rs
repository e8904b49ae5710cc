//! Uniform refinement and change of order. Both lay new nodes on a lattice in each old cell.

use rustc_hash::FxHashMap;

use super::{Element, Elements, Group, MAX_COUNT, Mesh, Positions};
use crate::cell::{ShapeValues, kinds};
use crate::geometry::interpolate;
use crate::{CellKind, Error, Point};

impl Mesh {
    /// Cuts each cell into 2, 4 or 8, and keeps the groups. New nodes lie on the old cells' curved
    /// geometry.
    ///
    /// # Errors
    /// The result would have more than two billion cells.
    pub fn refine(&self) -> Result<Self, Error> {
        if self.cells.len() << self.dimension() > MAX_COUNT {
            return Err(Error::invalid(format!("a mesh may have at most {MAX_COUNT} cells")));
        }
        self.resample(self.order(), CellKind::children)
    }

    /// The same cells and groups with the nodes of another order.
    ///
    /// # Errors
    /// The order is not 1 or 2, or is 2 and the mesh has hexahedra.
    pub fn with_order(&self, order: usize) -> Result<Self, Error> {
        self.resample(order, |kind, _| vec![kind.linear().reference_nodes().to_vec()])
    }

    fn resample(
        &self,
        order: usize,
        children: impl Fn(CellKind, usize) -> Vec<Vec<Point>>,
    ) -> Result<Self, Error> {
        let templates = kinds().map(|kind| {
            let child = kind.with_order(order)?;
            Some([0, 1, 2].map(|variant| Template::new(kind, child, &children(kind, variant))))
        });
        let mut nodes = NewNodes {
            old_points: &self.points,
            at_corners: vec![None; self.points.len()],
            shared: FxHashMap::default(),
            points: Vec::new(),
        };
        let mut cut = |old: &Elements, groups: &[Group]| {
            let (mut new, mut starts, mut lattice) = (Elements::default(), vec![0], Vec::new());
            for element in old.iter() {
                let variants = templates[element.kind as usize].as_ref().ok_or_else(|| {
                    Error::invalid(format!(
                        "the order must be 1 or 2, and 1 on hexahedra, but is {order}"
                    ))
                })?;
                let positions = Positions::of(&self.points, element.nodes);
                let template = &variants[element.kind.best_variant(&positions)];
                lattice.clear();
                lattice
                    .extend(template.sites.iter().map(|site| nodes.at(site, element, &positions)));
                for child in &template.children {
                    new.push(template.child_kind, child.iter().map(|&site| lattice[site]));
                }
                starts.push(new.len());
            }
            Ok::<_, Error>((new, regroup(groups, |member| starts[member]..starts[member + 1])))
        };
        let (cells, regions) = cut(&self.cells, &self.regions)?;
        let (facets, boundaries) = cut(&self.facets, &self.boundaries)?;
        Ok(Self { points: nodes.points, cells, facets, regions, boundaries })
    }
}

/// The groups with each member replaced by what it became.
pub(super) fn regroup<I: IntoIterator<Item = usize>>(
    groups: &[Group],
    became: impl Fn(usize) -> I,
) -> Vec<Group> {
    let replace = |group: &Group| Group {
        number: group.number,
        name: group.name.clone(),
        members: group.members.iter().flat_map(|&member| became(member)).collect(),
    };
    groups.iter().map(replace).collect()
}

/// How one kind of cell is cut: the sites of the new nodes, and the sites of each new cell.
struct Template {
    child_kind: CellKind,
    sites: Vec<Site>,
    children: Vec<Vec<usize>>,
}

struct Site {
    reference: Point,
    geometry: ShapeValues,
    /// The site as a blend of the old corners, in 64ths. Neighboring cells agree on this.
    blend: Vec<(usize, u64)>,
}

impl Template {
    fn new(parent: CellKind, child_kind: CellKind, children: &[Vec<Point>]) -> Self {
        let mut sites: Vec<Site> = Vec::new();
        let mut site_at = |reference: Point| {
            sites.iter().position(|site| site.reference == reference).unwrap_or_else(|| {
                let weights =
                    parent.linear().shapes(reference).values.map(|w| (64.0 * w).round() as u64);
                let blend = (0..).zip(weights).filter(|&(_, weight)| weight > 0).collect();
                sites.push(Site { reference, geometry: parent.shapes(reference), blend });
                sites.len() - 1
            })
        };
        let sites_of = |corners: &Vec<Point>| {
            let nodes = child_kind.reference_nodes().iter();
            nodes
                .map(|&node| site_at(interpolate(&child_kind.linear().shapes(node), corners)))
                .collect()
        };
        let children = children.iter().map(sites_of).collect();
        Self { child_kind, sites, children }
    }
}

/// The new mesh's nodes, each made once however many old cells share it.
struct NewNodes<'a> {
    old_points: &'a [Point],
    at_corners: Vec<Option<usize>>,
    shared: FxHashMap<[u64; 4], usize>,
    points: Vec<Point>,
}

impl NewNodes<'_> {
    fn at(&mut self, site: &Site, parent: Element, positions: &[Point]) -> usize {
        let mut add = |point: Point| {
            self.points.push(point);
            self.points.len() - 1
        };
        match site.blend[..] {
            [(corner, _)] => {
                let node = parent.nodes[corner];
                *self.at_corners[node].get_or_insert_with(|| add(self.old_points[node]))
            }
            // No face has more than four corners, so this site lies inside the cell.
            [_, _, _, _, _, ..] => add(interpolate(&site.geometry, positions)),
            _ => {
                let mut key = [0; 4];
                for (slot, &(corner, weight)) in key.iter_mut().zip(&site.blend) {
                    *slot = (parent.nodes[corner] as u64) << 8 | weight;
                }
                key.sort_unstable();
                *self
                    .shared
                    .entry(key)
                    .or_insert_with(|| add(interpolate(&site.geometry, positions)))
            }
        }
    }
}
