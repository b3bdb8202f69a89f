//! Gathers a spec that is spread over many files into one document.
//!
//! A reference near the top (a path, an operation, a component) is replaced by its target, so the
//! result looks as if it had been written whole and overlays can reach it. Any other target gets one
//! home under `x-gathered`, which keeps shared types shared and cycles finite.

use std::collections::{HashMap, HashSet, VecDeque};

use serde_json::{Map, Value, json};
use stator_bundle::Warning;
use url::Url;

use crate::document::{self, Numbers};
use crate::openapi::{decode_fragment, escape};
use crate::{CompileError, Limits, Part};

const HOME: &str = "x-gathered";
const INLINE_DEPTH: usize = 3;
const MAX_FILES: usize = 20_000;

/// Reads the file at an address, or says why not.
pub type Loader<'a> = &'a mut dyn FnMut(&Url) -> Result<Vec<u8>, String>;

struct Gatherer<'a> {
    root: &'a Url,
    load: Loader<'a>,
    limits: &'a Limits,
    files: HashMap<Url, Result<Value, String>>,
    bytes_read: usize,
    values_copied: usize,
    /// Where each target now is, by its address.
    homes: HashMap<Url, String>,
    names: HashSet<String>,
    /// Targets whose own references are still to be rewritten: name, file and value.
    pending: VecDeque<(String, Url, Value)>,
    warnings: Vec<Warning>,
}

/// Brings in what the relative references of `spec`, which is at `location`, point to.
///
/// Returns whether anything was brought in, and a warning for each reference that could not be.
pub fn gather(
    spec: &mut Value,
    location: &Url,
    load: Loader<'_>,
    limits: &Limits,
) -> Result<(bool, Vec<Warning>), CompileError> {
    let mut gatherer = Gatherer {
        root: location,
        load,
        limits,
        files: HashMap::new(),
        bytes_read: 0,
        values_copied: 0,
        homes: HashMap::new(),
        names: HashSet::new(),
        pending: VecDeque::new(),
        warnings: Vec::new(),
    };
    stacker::grow(crate::STACK_BYTES, || {
        let mut origins = HashMap::new();
        gatherer.inline(spec, location, "", 0, &mut origins);
        gatherer.rewrite(spec, location, &mut String::new(), &origins);
        let mut gathered = Map::new();
        while let Some((name, file, mut value)) = gatherer.pending.pop_front() {
            gatherer.rewrite(&mut value, &file, &mut format!("/{HOME}/{}", escape(&name)), &origins);
            gathered.insert(name, value);
        }
        if let Some(fields) = spec.as_object_mut().filter(|_| !gathered.is_empty()) {
            fields.insert(HOME.into(), Value::Object(gathered));
        }
        if gatherer.is_spent() {
            return Err(CompileError::new(Part::Spec, "its files together pass the size limit"));
        }
        Ok((!gatherer.homes.is_empty(), gatherer.warnings))
    })
}

impl Gatherer<'_> {
    fn is_spent(&self) -> bool {
        self.bytes_read > self.limits.document_bytes
            || self.files.len() > MAX_FILES
            || self.values_copied > 4_000_000
    }

    /// The address that `reference` has in `file`, unless it is absolute or not an address.
    fn address(&self, reference: &str, file: &Url) -> Option<Url> {
        let mut address = file.join(&reference.replace('\\', "/")).ok()?;
        if address.fragment().is_some_and(|fragment| fragment.is_empty() || fragment == "/") {
            address.set_fragment(None);
        }
        (address.scheme() == self.root.scheme() && address.authority() == self.root.authority())
            .then_some(address)
    }

    fn is_root(&self, address: &Url) -> bool {
        file_of(address) == file_of(self.root)
    }

    fn fetch(&mut self, address: &Url) -> Result<Value, String> {
        let file = file_of(address);
        if self.is_spent() {
            return Err("the size limit is passed".into());
        }
        if !self.files.contains_key(&file) {
            let read = (self.load)(&file).and_then(|bytes| {
                self.bytes_read += bytes.len();
                document::read(&bytes, Part::Spec, Numbers::Nearest, self.limits)
                    .map_err(|error| error.to_string())
            });
            self.files.insert(file.clone(), read);
        }
        let document = self.files[&file].as_ref().map_err(String::clone)?;
        let target = document
            .pointer(&decode_fragment(address.fragment().unwrap_or_default()))
            .ok_or("the file has no such part")?;
        self.values_copied += document::measure(target).0;
        Ok(target.clone())
    }

    /// Replaces references near the top, and notes in `origins` which file each replacement is from.
    fn inline(
        &mut self,
        node: &mut Value,
        file: &Url,
        pointer: &str,
        depth: usize,
        origins: &mut HashMap<String, Url>,
    ) {
        let mut file = file.clone();
        let mut visited = HashSet::new();
        while let Some(address) = node["$ref"].as_str().and_then(|reference| self.address(reference, &file))
            && !self.is_root(&address)
            && (!self.homes.contains_key(&address)
                || pointer.starts_with("/paths/")
                || pointer.starts_with("/x-ms-paths/"))
            && visited.insert(address.clone())
            && let Ok(Value::Object(mut target)) = self.fetch(&address)
        {
            let siblings = node.as_object().into_iter().flatten().filter(|(key, _)| *key != "$ref");
            target.extend(siblings.map(|(key, value)| (key.clone(), value.clone())));
            *node = Value::Object(target);
            file = file_of(&address);
            self.homes.insert(address, pointer.to_owned());
            origins.insert(pointer.to_owned(), file.clone());
        }
        let deepest = if ["/paths", "/x-ms-paths", "/components"].iter().any(|top| pointer.starts_with(top)) {
            INLINE_DEPTH
        } else {
            2
        };
        for (key, child) in node
            .as_object_mut()
            .into_iter()
            .flatten()
            .filter(|(_, child)| depth < deepest && child.is_object())
        {
            self.inline(child, &file, &format!("{pointer}/{}", escape(key)), depth + 1, origins);
        }
    }

    fn rewrite(
        &mut self,
        node: &mut Value,
        file: &Url,
        pointer: &mut String,
        origins: &HashMap<String, Url>,
    ) {
        let file = origins.get(pointer.as_str()).unwrap_or(file);
        let in_mapping = pointer.ends_with("/discriminator/mapping");
        let children: Box<dyn Iterator<Item = (String, &mut Value)>> = match node {
            Value::Object(fields) => Box::new(fields.iter_mut().map(|(key, child)| (escape(key), child))),
            Value::Array(items) => {
                Box::new(items.iter_mut().enumerate().map(|(at, child)| (at.to_string(), child)))
            }
            _ => return,
        };
        for (key, child) in children {
            let names_a_file =
                |text: &str| text.contains(['/', '#']) || text.ends_with(".json") || text.ends_with("ml");
            match child.as_str().filter(|text| key == "$ref" || (in_mapping && names_a_file(text))) {
                Some(reference) => {
                    if let Some(local) = self.relocate(reference, file, pointer) {
                        *child = json!(local);
                    }
                }
                None => {
                    let length = pointer.len();
                    pointer.extend(["/", &key]);
                    self.rewrite(child, file, pointer, origins);
                    pointer.truncate(length);
                }
            }
        }
    }

    /// The local reference that replaces `reference`.
    fn relocate(&mut self, reference: &str, file: &Url, pointer: &str) -> Option<String> {
        if reference.starts_with('#') && self.is_root(file) {
            return None;
        }
        let address = self.address(reference, file)?;
        if self.is_root(&address) {
            return Some(format!("#{}", address.fragment().unwrap_or_default()));
        }
        if !self.homes.contains_key(&address) {
            let target = self.fetch(&address).inspect_err(|reason| {
                let message = format!("{reference} could not be gathered: {reason}");
                self.warnings.push(Warning { pointer: pointer.to_owned(), message });
            });
            let (target, name) = (target.ok()?, self.free_name(&address));
            self.homes.insert(address.clone(), format!("/{HOME}/{}", escape(&name)));
            self.pending.push_back((name, file_of(&address), target));
        }
        Some(format!("#{}", self.homes[&address].replace('%', "%25")))
    }

    fn free_name(&mut self, address: &Url) -> String {
        let stem = || address.path().rsplit('/').next().and_then(|file| file.split('.').next());
        let wanted = decode_fragment(
            address
                .fragment()
                .and_then(|fragment| fragment.rsplit('/').next())
                .or_else(stem)
                .unwrap_or_default(),
        );
        let mut candidates = (1..).map(|n| if n == 1 { wanted.clone() } else { format!("{wanted}{n}") });
        candidates.find(|name| self.names.insert(name.clone())).unwrap_or_default()
    }
}

fn file_of(address: &Url) -> Url {
    let mut file = address.clone();
    file.set_fragment(None);
    file
}
