use romopt::problems::meshes;

use crate::examples::{Example, on_mesh};

pub(super) const EXAMPLES: &[Example] = &[
    Example::new(
        "cavity-sqp",
        "the force that turns a driven cavity's flow into the Stokes flow",
        include_str!("cavity-sqp.toml"),
        || Ok(on_mesh(meshes::cavity(16)?)),
    ),
    Example::new(
        "cylinder",
        "drag and lift of a cylinder at a Reynolds number of 20; for `simulate`",
        include_str!("cylinder.toml"),
        || Ok(on_mesh(meshes::cylinder_channel(16)?)),
    ),
    Example::new(
        "cylinder-wake",
        "the rotation that calms a cylinder's wake at a Reynolds number of 100",
        include_str!("cylinder-wake.toml"),
        || Ok(on_mesh(meshes::cylinder_channel(8)?)),
    ),
    Example::new(
        "cylinder-drag",
        "the rotation that lowers a cylinder's mean drag at a Reynolds number of 100",
        include_str!("cylinder-drag.toml"),
        || Ok(on_mesh(meshes::cylinder_channel(8)?)),
    ),
    Example::new(
        "heated-cavity",
        "the Nusselt number of natural convection in a square; for `simulate`",
        include_str!("heated-cavity.toml"),
        || Ok(on_mesh(meshes::graded_square(24)?)),
    ),
    Example::new(
        "sterilizer-rotating",
        "the temperature and the rotation that sterilize a liquid and cook it least",
        include_str!("sterilizer-rotating.toml"),
        || Ok(on_mesh(meshes::can_section([-0.025, -0.04], [0.025, 0.04], [10, 16])?)),
    ),
    Example::new(
        "cavity-lid",
        "the motion of a cavity's lid, from the flow at its center",
        include_str!("cavity-lid.toml"),
        || Ok(on_mesh(meshes::square_cavity(25)?)),
    ),
    Example::new(
        "cavity-wall",
        "the motion of a cavity's bottom wall, from the whole flow",
        include_str!("cavity-wall.toml"),
        || Ok(on_mesh(meshes::square_cavity(16)?)),
    ),
];
