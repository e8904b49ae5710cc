use crate::examples::matrices::market;
use crate::examples::{Example, Made, texts};

pub(super) const EXAMPLES: &[Example] = &[
    Example::new(
        "toy",
        "two states that stand for three, where POD and balancing fail",
        include_str!("toy.toml"),
        toy,
    ),
    Example::new(
        "jet",
        "a model of 20 states for the vortices of a jet; it takes a minute or two",
        include_str!("jet.toml"),
        || Ok(Vec::new()),
    ),
    Example::new(
        "jet-full",
        "the same with 50 states for 69,000; it takes half an hour",
        include_str!("jet-full.toml"),
        || Ok(Vec::new()),
    ),
];

fn toy() -> Made {
    let files = vec![
        ("A.mtx", market([3, 3], &vec![(0, 0, -1.0), (1, 1, -2.0), (2, 2, -5.0)])),
        ("B.mtx", market([3, 1], &(0..3).map(|i| (i, 0, 1.0)).collect())),
        ("C.mtx", market([1, 3], &(0..3).map(|j| (0, j, 1.0)).collect())),
        ("H.tns", "1 1 3 15\n2 2 3 15\n".to_owned()),
    ];
    Ok(texts(files))
}
