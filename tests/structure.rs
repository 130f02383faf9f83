//! Checks how the source is organised, leaving out test code:
//!
//! - A layer uses only the layers that src/lib.rs lists before it.
//! - The children of a folder (its files, sub-folders and mod.rs) form no import circle.
//! - A type's inherent `impl` blocks are all in one file.

use proc_macro2::{TokenStream, TokenTree};
use std::collections::{BTreeMap, BTreeSet};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree, Visibility};

/// The segments of a Rust path. A module's own path starts at the crate's root, which is empty.
type Path = Vec<String>;

#[derive(Default)]
struct Module {
    file: String,
    /// In the order of their `mod` lines.
    children: Vec<String>,
    defined: BTreeSet<String>,
    imports: BTreeMap<String, Path>,
    globs: Vec<Path>,
    /// Every path that the code mentions, as written. Re-exports are not among them.
    uses: BTreeSet<Path>,
    /// The types that have an inherent `impl` here.
    impls: Vec<Path>,
}

impl Module {
    fn import(&mut self, mut path: Path, tree: &UseTree, is_reexport: bool) {
        let (last, name) = match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                return self.import(path, &step.tree, is_reexport);
            }
            UseTree::Group(group) => {
                return group.items.iter().for_each(|t| self.import(path.clone(), t, is_reexport));
            }
            UseTree::Glob(_) => return self.globs.push(path),
            UseTree::Name(leaf) => (&leaf.ident, None),
            UseTree::Rename(leaf) => (&leaf.ident, Some(leaf.rename.to_string())),
        };
        path.extend((last != "self").then(|| last.to_string()));
        if !is_reexport {
            self.uses.insert(path.clone());
        }
        self.imports.insert(name.unwrap_or(path[path.len() - 1].clone()), path);
    }

    /// A macro's arguments have no syntax tree, so paths are picked from the tokens.
    fn scan(&mut self, tokens: TokenStream) {
        let (mut path, mut before) = (Path::new(), String::new());
        for token in tokens {
            match token {
                TokenTree::Punct(punct) => {
                    before.push(punct.as_char());
                    continue;
                }
                TokenTree::Ident(name) if before == "::" => path.push(name.to_string()),
                token => {
                    self.uses.insert(std::mem::take(&mut path));
                    match token {
                        TokenTree::Ident(name) if before != "." => path.push(name.to_string()),
                        TokenTree::Group(group) => self.scan(group.stream()),
                        _ => {}
                    }
                }
            }
            before.clear();
        }
        self.uses.insert(path);
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(Path::new(), &item.tree, !matches!(item.vis, Visibility::Inherited));
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        if let (None, syn::Type::Path(ty)) = (&item.trait_, &*item.self_ty) {
            self.impls.push(segments(&ty.path));
        }
        visit::visit_item_impl(self, item);
    }

    fn visit_impl_item_fn(&mut self, item: &syn::ImplItemFn) {
        if !is_test(&item.attrs) {
            visit::visit_impl_item_fn(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.uses.insert(segments(path));
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.scan(call.tokens.clone());
    }

    fn visit_visibility(&mut self, _: &Visibility) {}
}

fn segments(path: &syn::Path) -> Path {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn is_test(attributes: &[Attribute]) -> bool {
    let lists = attributes.iter().filter_map(|attribute| attribute.meta.require_list().ok());
    lists.filter(|list| list.path.is_ident("cfg")).any(|list| {
        let condition = list.tokens.to_string().replace(' ', "");
        ["test", "fuzzing", "any(test,fuzzing)"].contains(&condition.as_str())
    })
}

fn attributes_and_name(item: &Item) -> (&[Attribute], Option<&syn::Ident>) {
    match item {
        Item::Const(item) => (&item.attrs, Some(&item.ident)),
        Item::Enum(item) => (&item.attrs, Some(&item.ident)),
        Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
        Item::Impl(item) => (&item.attrs, None),
        Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
        Item::Mod(item) => (&item.attrs, None),
        Item::Static(item) => (&item.attrs, Some(&item.ident)),
        Item::Struct(item) => (&item.attrs, Some(&item.ident)),
        Item::Trait(item) => (&item.attrs, Some(&item.ident)),
        Item::Type(item) => (&item.attrs, Some(&item.ident)),
        Item::Union(item) => (&item.attrs, Some(&item.ident)),
        Item::Use(item) => (&item.attrs, None),
        _ => (&[], None),
    }
}

type Read<'a> = &'a dyn Fn(&str) -> Option<String>;

struct Crate {
    root: &'static str,
    modules: BTreeMap<Path, Module>,
}

impl Crate {
    fn load(root: &'static str, read: Read) -> Self {
        let mut this = Self { root, modules: BTreeMap::new() };
        this.add_file(Path::new(), read);
        this
    }

    fn folder(&self, module: &[String]) -> String {
        module.iter().fold(self.root.to_owned(), |folder, name| format!("{folder}/{name}"))
    }

    fn add_file(&mut self, path: Path, read: Read) {
        let mut files = [".rs", "/mod.rs", "/lib.rs"].iter().map(|end| self.folder(&path) + end);
        let (text, file) = files.find_map(|file| Some((read(&file)?, file))).expect("a file");
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file}: {error}"));
        self.add_module(path, &file, &syntax.items, read);
    }

    fn add_module(&mut self, path: Path, file: &str, items: &[Item], read: Read) {
        let mut module = Module { file: file.to_owned(), ..Module::default() };
        for item in items.iter().filter(|item| !is_test(attributes_and_name(item).0)) {
            if let Item::Mod(child) = item {
                module.children.push(child.ident.to_string());
                let path = [&path[..], &[child.ident.to_string()]].concat();
                match &child.content {
                    Some((_, items)) => self.add_module(path, file, items, read),
                    None => self.add_file(path, read),
                }
            } else {
                module.defined.extend(attributes_and_name(item).1.map(ToString::to_string));
                module.visit_item(item);
            }
        }
        self.modules.insert(path, module);
    }

    /// Follows imports to the module that defines the item which `path` names in the module `at`.
    /// Gives `None` for a module, a local name or another crate's item.
    fn resolve(&self, at: &[String], path: &[String], depth: u32) -> Option<(Path, String)> {
        let (first, rest) = path.split_first().filter(|_| depth < 16)?;
        let module = &self.modules[at];
        let via = |start: &[String], rest: &[String]| {
            self.resolve(at, &[start, rest].concat(), depth + 1)
        };
        match first.as_str() {
            "crate" => self.resolve(&[], rest, depth),
            "self" => self.resolve(at, rest, depth),
            "super" => self.resolve(at.split_last()?.1, rest, depth),
            _ if module.children.contains(first) && !rest.is_empty() => {
                self.resolve(&[at, &path[..1]].concat(), rest, depth)
            }
            _ if module.defined.contains(first) => Some((at.to_vec(), first.clone())),
            _ => match module.imports.get(first) {
                Some(import) => via(import, rest),
                None => module.globs.iter().filter(|g| g[0] != *first).find_map(|g| via(g, path)),
            },
        }
    }

    /// Each offence starts with the file or folder where it is.
    fn offences(&self, is_layered: bool) -> Vec<String> {
        let mut offences = Vec::new();
        let mut folders = BTreeMap::<&[String], Edges>::new();
        let mut impls = BTreeMap::<_, BTreeSet<&str>>::new();
        let layer = |path: &Path| self.modules[&vec![]].children.iter().position(|l| *l == path[0]);
        for (from, module) in &self.modules {
            let uses = module.uses.iter().filter_map(|path| self.resolve(from, path, 0));
            for (to, item) in uses.collect::<BTreeSet<_>>() {
                let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
                let child = |path: &Path| path.get(shared).cloned().unwrap_or("mod.rs".into());
                if is_layered && shared == 0 && !from.is_empty() && !to.is_empty() {
                    if layer(&to) > layer(from) {
                        let (file, later) = (&module.file, &to[0]);
                        offences.push(format!("{file}: uses {item} from the later layer {later}"));
                    }
                } else if module.file != self.modules[&to].file {
                    let edges = folders.entry(&from[..shared]).or_default();
                    edges.entry((child(from), child(&to))).or_default().insert(item);
                }
            }
            for ty in module.impls.iter().filter_map(|path| self.resolve(from, path, 0)) {
                impls.entry(ty).or_default().insert(&module.file);
            }
        }
        for (folder, edges) in &folders {
            for ((from, to), items) in edges.iter().filter(|((a, b), _)| reaches(edges, b, a)) {
                let folder = self.folder(folder);
                offences.push(format!("{folder}: import circle: {from} uses {items:?} from {to}"));
            }
        }
        for ((module, name), files) in impls.iter().filter(|(_, files)| files.len() > 1) {
            let file = &self.modules[module].file;
            offences.push(format!("{file}: {name} has impl blocks in {files:?}"));
        }
        offences
    }
}

/// The items that one child of a folder uses from another.
type Edges = BTreeMap<(String, String), BTreeSet<String>>;

fn reaches(edges: &Edges, start: &String, goal: &String) -> bool {
    let (mut seen, mut next) = (BTreeSet::new(), vec![start]);
    while let Some(node) = next.pop() {
        if seen.insert(node) {
            next.extend(edges.keys().filter(|(from, _)| from == node).map(|(_, to)| to));
        }
    }
    seen.contains(goal)
}

#[test]
fn the_source_keeps_its_structure() {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR"));
    let read = |file: &str| std::fs::read_to_string(root.join(file)).ok();
    let mut offences = Crate::load("src", &read).offences(true);
    offences.extend(Crate::load("codec/src", &read).offences(false));
    assert!(offences.is_empty(), "\n{}\n", offences.join("\n"));
}

#[test]
fn each_kind_of_offence_is_found() {
    let files = BTreeMap::from([
        ("src/lib.rs", "mod low; mod high; mod sound;"),
        ("src/low/mod.rs", "mod a; mod b; pub use {a::A, b::B};"),
        ("src/low/a.rs", "use super::B; pub struct A(B); impl A {}"),
        ("src/low/b.rs", "pub struct B; impl super::A {} fn f() { m!(crate::high::TOP) }"),
        ("src/high/mod.rs", "mod c; pub use c::C; pub const TOP: C = C;"),
        ("src/high/c.rs", "use super::*; pub struct C; const D: C = TOP;"),
        ("src/sound/mod.rs", "mod d; mod e; pub use d::D; pub struct S(crate::low::A);"),
        ("src/sound/d.rs", "pub struct D(super::S); impl D {} #[cfg(test)] use super::e::E;"),
        ("src/sound/e.rs", "pub struct E(super::D); impl Drop for super::D {}"),
    ]);
    let read = |file: &str| files.get(file).map(ToString::to_string);
    assert_eq!(
        Crate::load("src", &read).offences(true),
        [
            "src/low/b.rs: uses TOP from the later layer high",
            r#"src/high: import circle: c uses {"TOP"} from mod.rs"#,
            r#"src/high: import circle: mod.rs uses {"C"} from c"#,
            r#"src/low: import circle: a uses {"B"} from b"#,
            r#"src/low: import circle: b uses {"A"} from a"#,
            r#"src/low/a.rs: A has impl blocks in {"src/low/a.rs", "src/low/b.rs"}"#,
        ]
    );
}
