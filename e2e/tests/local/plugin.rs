//! The binary as `kubectl codis`, as far as that needs no Kubernetes, and its status on and off a terminal.

use std::{fs, path::Path, process::Command};

use codis_e2e::{Cluster, Port, Process, binary, binary_with_kubernetes, wait_until};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

/// Whether it succeeded, and all that it said. It finds no kubeconfig but the one that it is given.
fn run(program: &Path, line: &str, home: &Path) -> (bool, String) {
    let output = Command::new(program).args(line.split(' ')).env_clear().env("HOME", home).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn the_plugin_installs_completes_and_says_what_to_do_under_its_own_name() {
    let home = TempDir::new().unwrap();
    let (home, bin) = (home.path(), home.path().join("bin"));
    let install = || run(binary_with_kubernetes(), &format!("install-plugin {}", bin.display()), home);
    assert!(install().0 && install().1.contains("Add that directory to your PATH"));
    let plugin = |line: &str| run(&bin.join("kubectl-codis"), line, home);

    let (helped, help) = plugin("--help");
    assert!(helped && help.contains("Usage: kubectl codis") && !help.contains("\n  server"), "{help}");
    let nobody = Port::reserve();
    let kubeconfig = json!({
        "current-context": "here",
        "contexts": [{"name": "here", "context": {"cluster": "here"}}],
        "clusters": [{"name": "here", "cluster": {"server": format!("http://{}", nobody.addr())}}],
    });
    fs::write(home.join("config"), kubeconfig.to_string()).unwrap();
    let given = format!("--kubeconfig {}", home.join("config").display());
    for (line, words) in [
        ("stauts", "a similar subcommand exists: 'status'"),
        ("slot migrate 1", "Usage: kubectl codis slot migrate"),
        ("status", "set KUBECONFIG or give --kubeconfig"),
        ("dashboard", "kubectl codis: cannot reach Kubernetes"),
        (
            &format!("{given} slot --context there list"),
            "no context \"there\"; `kubectl config get-contexts`",
        ),
        (&format!("{given} promote 1"), "check that `kubectl cluster-info` works"),
        (&format!("-n My/Shop status {given}"), "cannot be the name of a namespace"),
        ("-n shop status --dir nowhere", "--dir names a cluster on this machine"),
        ("status --dir nowhere", "start one with `codis up --dir nowhere`"),
    ] {
        let (worked, said) = plugin(line);
        assert!(!worked && said.contains(words), "{line}: {said}");
    }

    for (line, candidates) in [
        ("s", "status scale slot :4"),
        ("-n status slot re", "rebalance resume :4"),
        ("status --w", "--watch --wide :4"),
        ("slot rebalance --by ", "slots memory :4"),
        ("slot rebalance --by=m", "memory :4"),
        ("status --kubeconfig ", ":0"),
    ] {
        let (_, answer) = run(&bin.join("kubectl_complete-codis"), line, home);
        let names: Vec<_> = answer.lines().filter_map(|line| line.split('\t').next()).collect();
        assert_eq!(names.join(" "), candidates, "{line}");
    }
    let (_, script) = run(binary(), "completion bash", home);
    let tab = "COMP_WORDS=(codis slot reb) COMP_CWORD=2; _codis codis reb slot; echo $COMPREPLY";
    fs::write(home.join("tab"), script + tab).unwrap();
    assert_eq!(Command::new("bash").arg(home.join("tab")).output().unwrap().stdout, b"rebalance\n");

    fs::remove_file(bin.join("kubectl-codis")).unwrap();
    fs::write(bin.join("kubectl-codis"), "mine").unwrap();
    assert!(install().1.contains("is in the way"));
    assert_eq!(fs::read(bin.join("kubectl-codis")).unwrap(), b"mine");
}

#[test]
fn status_shows_figures_follows_changes_and_has_colour_only_where_it_is_wanted() {
    let cluster = Cluster::with(2, &["--server-config", "maxmemory=64mb"]);
    let mut watch = Command::new(binary());
    watch.args(["status", "--json", "--watch", "--dir"]).arg(cluster.dir());
    let watch = Process::spawn(watch);
    let watched_keys = || {
        let statuses = watch.log().lines().map(serde_json::from_str).collect::<Result<Vec<Json>, _>>();
        statuses.ok()?.last()?["groups"][0]["keys"].as_u64()
    };
    wait_until("the watch shows an empty group", || watched_keys() == Some(0));
    cluster.client().pipeline((0..1200).map(|n| format!("SET {{foo}}{n} x")));
    wait_until("the watch shows the keys", || watched_keys() == Some(1200));

    let text = cluster.order("status --wide");
    let bar = format!("|1{0}|2{0}|", "=".repeat(30));
    for part in [&bar, "Keys: 1,200", "512    1,200", "% ", "512-1023", "proxy-1"] {
        assert!(text.contains(part) && !text.contains('\x1b'), "no {part:?} in\n{text}");
    }
    let on_terminal = |variables: &str| {
        let (codis, dir) = (binary().display(), cluster.dir().display());
        let line = format!("env -i TERM=xterm {variables} '{codis}' status --dir '{dir}'");
        let shown = Command::new("script").args(["-qec", &line, "/dev/null"]).output().unwrap().stdout;
        let shown = String::from_utf8(shown).unwrap();
        assert!(shown.contains("every slot is served"), "{shown}");
        shown.contains('\x1b')
    };
    assert!(on_terminal("") && !on_terminal("NO_COLOR=1"));

    let address = cluster.order("dashboard");
    assert!(address.starts_with("http://127.0.0.1:"), "{address}");
}
