//! The manual says what the product does.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::support::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(repository(name)).unwrap()
}

fn pages() -> Vec<String> {
    let docs = std::fs::read_dir(repository("docs"))
        .unwrap()
        .map(|entry| format!("docs/{}", entry.unwrap().file_name().display()));
    docs.filter(|name| name.ends_with(".md")).chain(["README.md".into(), "CONTRIBUTING.md".into()]).collect()
}

/// The `--help` of every command, by its words.
async fn helps() -> BTreeMap<String, String> {
    let (mut found, mut pending) = (BTreeMap::new(), vec![String::new()]);
    while let Some(command) = pending.pop() {
        let words: Vec<_> = command.split_whitespace().chain(["--help"]).collect();
        let help = succeed(stator(&words)).await.stdout;
        let listed =
            help.split("Commands:\n").nth(1).unwrap_or_default().lines().take_while(|line| !line.is_empty());
        let names = listed
            .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
            .filter(|name| !["", "help"].contains(name));
        pending.extend(names.map(|name| format!("{command} {name}").trim().to_owned()));
        found.insert(command, help);
    }
    found
}

fn after<'a>(text: &'a str, start: &str, end: char) -> Option<&'a str> {
    text.split_once(start)?.1.split(end).next()
}

#[tokio::test]
async fn every_setting_is_listed_with_its_default_and_every_command_line_is_one() {
    let (helps, settings) = (helps().await, page("docs/settings.md"));
    for option in helps.values().flat_map(|help| help.split("  -")) {
        let Some(variable) = after(option, "[env: ", ']').and_then(|text| text.split('=').next()) else {
            continue;
        };
        let row = settings
            .lines()
            .find(|row| row.starts_with(&format!("| `{variable}`")))
            .unwrap_or_else(|| panic!("{variable} is not in the manual"));
        let default = after(option.split_once("[env: ").unwrap().1, "[default: ", ']').unwrap_or_default();
        assert!(default.is_empty() || row.contains(&format!("`{default}`")), "{row} should say {default}");
    }
    for (name, block) in
        pages().iter().flat_map(|name| code_blocks(name, "sh").into_iter().map(move |block| (name, block)))
    {
        for line in block.replace("\\\n", " ").lines().filter_map(|line| {
            line.strip_prefix("stator ").or(line.split_once(" stator ").map(|(_, rest)| rest))
        }) {
            let words: Vec<_> =
                line.split_whitespace().take_while(|word| !["--", "|", "#", "&&"].contains(word)).collect();
            let Some(help) =
                (1..=words.len().min(2)).rev().find_map(|count| helps.get(&words[..count].join(" ")))
            else {
                assert!(
                    !block.contains(&format!("\nstator {line}"))
                        && !block.starts_with(&format!("stator {line}")),
                    "{name}: no such command: {line}"
                );
                continue;
            };
            for flag in
                words.iter().filter(|word| word.starts_with("--")).map(|word| word.trim_end_matches(')'))
            {
                assert!(help.split_whitespace().any(|word| word == flag), "{name}: no {flag} in: {line}");
            }
        }
    }
}

#[test]
fn every_error_code_is_explained() {
    let text = page("docs/scripts.md");
    stator_proto::ErrorCode::ALL
        .iter()
        .for_each(|code| assert_mentions(&text, &format!("`{}`", code.name())));
}

#[test]
fn every_link_leads_somewhere() {
    let anchor = |heading: &str| {
        heading
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    for name in pages() {
        let text = page(&name);
        let prose: String = text.split("\n```").step_by(2).collect();
        for target in prose
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next())
            .filter(|target| !target.contains("://"))
        {
            let (file, part) = target.split_once('#').unwrap_or((target, ""));
            let path = if file.is_empty() {
                repository(&name)
            } else {
                repository(&name).parent().unwrap_or(Path::new("")).join(file)
            };
            assert!(path.exists(), "{name}: {target}");
            let has_part = || {
                std::fs::read_to_string(&path)
                    .unwrap()
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line.trim_start_matches('#')) == part)
            };
            assert!(part.is_empty() || has_part(), "{name}: {target}");
        }
    }
}

/// The compiler lists the known keys when it meets one that is like none of them.
#[test]
fn the_manifest_s_schema_has_just_the_keys_that_the_compiler_knows() {
    let root: Value = serde_json::from_str(&page("docs/manifest.schema.json")).unwrap();
    let (reference, mut pending, mut seen) = (page("docs/manifest.md"), vec![(Vec::<&str>::new(), &root)], 0);
    // A key is named by code such as `policy.block` or `naming: short`, and not by a word of the prose.
    let prose: String = reference.split("\n```").step_by(2).collect();
    let spans = prose.split('`').skip(1).step_by(2);
    let named: BTreeSet<_> = spans.flat_map(|span| span.split(':').next().unwrap().split('.')).collect();
    while let Some((path, schema)) = pending.pop() {
        let schema = schema["$ref"].as_str().map_or(schema, |target| root.pointer(&target[1..]).unwrap());
        pending.extend(
            schema
                .get("additionalProperties")
                .filter(|rest| rest.is_object())
                .map(|rest| ([&path[..], &["any"]].concat(), rest)),
        );
        let Some(fields) = schema["properties"].as_object() else { continue };
        let unknown = path.iter().rev().fold(json!({ "?": 1 }), |inner, key| json!({ *key: inner }));
        let refusal =
            serde_json::from_value::<stator_bundle::manifest::Manifest>(unknown).unwrap_err().to_string();
        let known: BTreeSet<_> = refusal.split('`').skip(3).step_by(2).collect();
        assert_eq!(
            fields.keys().map(String::as_str).filter(|key| *key != "$schema").collect::<BTreeSet<_>>(),
            known,
            "{path:?}"
        );
        known.iter().for_each(|key| assert!(named.contains(key), "{key} is not in the manual"));
        pending.extend(fields.iter().map(|(key, field)| ([&path[..], &[key]].concat(), field)));
        seen += 1;
    }
    assert!(seen >= 9, "{seen}");
}

#[test]
fn every_test_behind_a_promise_exists() {
    let (text, is_file) = (page("docs/security.md"), |name: &str| {
        ["integration-tests/", "integration-tests/back_ends/", ""]
            .map(|folder| repository(&format!("{folder}{name}")))
            .into_iter()
            .find(|path| path.is_file())
    });
    let rows = text.lines().filter(|line| line.starts_with('|')).filter_map(|row| row.split('|').nth(2));
    for named in rows.flat_map(|tests| tests.split('`').skip(1).step_by(2)) {
        let (module, test) = named.rsplit_once("::").unwrap_or((named, ""));
        let module = module.replace("::", "/");
        let file = ["", ".rs", "/mod.rs"].iter().find_map(|ending| is_file(&format!("{module}{ending}")));
        assert_mentions(std::fs::read_to_string(file.unwrap_or_else(|| panic!("{named}"))).unwrap(), test);
    }
}
