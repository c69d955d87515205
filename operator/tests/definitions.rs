//! The CRD files are generated, and must not fall behind the types.

use std::{collections::BTreeMap, fs, path::Path};

#[test]
fn the_crd_files_and_the_charts_copies_are_what_the_types_generate() {
    let generated: BTreeMap<_, _> = codis_operator::resources::definitions().into_iter().collect();
    for folder in ["crds", "helm/codis/crds"] {
        let entries = fs::read_dir(Path::new("..").join(folder)).unwrap().map(Result::unwrap);
        let files: BTreeMap<_, _> = entries
            .map(|entry| {
                (entry.file_name().into_string().unwrap(), fs::read_to_string(entry.path()).unwrap())
            })
            .collect();
        assert!(files == generated, "{folder} is stale; run `cargo run -- crds --dir {folder}`");
    }
}
