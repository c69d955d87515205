//! Finds or builds the `codis` binary under test.

use std::{
    env,
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::LazyLock,
    time::{Duration, UNIX_EPOCH},
};

/// No test runs this long, so an older copy of the binary is no longer in use.
const KEEP_COPIES_FOR: Duration = Duration::from_secs(2 * 3600);

/// The root of the checkout.
pub fn workspace() -> PathBuf {
    // Cargo's word at run time comes first: a shared build folder may hold a harness built elsewhere.
    let package = env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    Path::new(&package).parent().expect("the package is inside the workspace").into()
}

/// `CODIS_BIN` if it is set; otherwise a development build without Kubernetes, made once a process.
pub fn binary() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| given_or_built(&["--no-default-features"]));
    &BINARY
}

/// Like [`binary`], with the operator and the Kubernetes verbs.
pub fn binary_with_kubernetes() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| given_or_built(&[]));
    &BINARY
}

fn given_or_built(features: &[&str]) -> PathBuf {
    match env::var_os("CODIS_BIN") {
        Some(given) => fs::canonicalize(workspace().join(&given))
            .unwrap_or_else(|error| panic!("CODIS_BIN is {}: {error}", given.display())),
        None => build(features).unwrap_or_else(|error| panic!("cannot build codis: {error}")),
    }
}

fn build(features: &[&str]) -> io::Result<PathBuf> {
    // Both flavours are written to one path, so a build and its copying must not be interleaved.
    let lock = File::open(workspace().join("Cargo.toml"))?;
    lock.lock()?;
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.args(["build", "--quiet", "--package", "codis", "--message-format=json-render-diagnostics"]);
    // Build scripts watch some of the variables that Cargo sets for a test, and would run again.
    for (name, _) in env::vars_os() {
        let set_for_tests = ["CARGO_PKG_", "CARGO_MANIFEST_", "CARGO_BIN_", "CARGO_CRATE_", "OUT_DIR"];
        if set_for_tests.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes())) {
            cargo.env_remove(name);
        }
    }
    let output = cargo.args(features).current_dir(workspace()).stderr(Stdio::inherit()).output()?;
    let executable = String::from_utf8_lossy(&output.stdout).lines().rev().find_map(|line| {
        Some(PathBuf::from(serde_json::from_str::<serde_json::Value>(line).ok()?["executable"].as_str()?))
    });
    match executable {
        Some(executable) if output.status.success() => keep(&executable),
        _ => Err(io::Error::other("cargo failed")),
    }
}

/// Gives the build a path that no later build replaces, for processes that start or restart later.
fn keep(executable: &Path) -> io::Result<PathBuf> {
    let copies = executable.with_file_name("tested");
    let built = fs::metadata(executable)?.modified()?.duration_since(UNIX_EPOCH).map_err(io::Error::other)?;
    let folder = copies.join(built.as_nanos().to_string());
    let copy = folder.join("codis");
    if !copy.exists() {
        fs::create_dir_all(&folder)?;
        fs::hard_link(executable, &copy)?;
    }
    File::open(&folder)?.set_modified(std::time::SystemTime::now())?;
    for other in fs::read_dir(&copies)? {
        let other = other?;
        if other.metadata()?.modified()?.elapsed().is_ok_and(|unused| unused > KEEP_COPIES_FOR) {
            fs::remove_dir_all(other.path())?;
        }
    }
    Ok(copy)
}
