//! Writes rustdoc's types as Rust. A result is `None` if it needs a type that has no public path.

use rustdoc_types::*;

use crate::{Names, key, name};

const PRELUDE: &str = "AsRef Box Clone Copy Default Eq ExactSizeIterator Extend Fn FnMut FnOnce From \
    FromIterator Into IntoIterator Iterator Option Ord PartialEq PartialOrd Send Sized String Sync \
    TryFrom Unpin Vec";

/// The modules that export the items of other crates, by the start of the path at which they are
/// defined. Any other item of the standard library is taken to be exported by its top module.
const EXPORTERS: [(&str, &str); 17] = [
    ("anyhow", "anyhow"),
    ("axum::routing::Router", "axum"),
    ("axum_core::response", "axum::response"),
    ("bitflags::iter", "bitflags::iter"),
    ("bitflags::traits::Flags", "bitflags"),
    ("foldhash", "foldhash"),
    ("ipnet", "ipnet"),
    ("nix::sys::signal", "nix::sys::signal"),
    ("petgraph::graph_impl", "petgraph::graph"),
    ("serde_core::de", "serde::de"),
    ("serde_core::ser", "serde::ser"),
    ("serde_json::raw", "serde_json::value"),
    ("std::os::fd", "std::os::fd"),
    ("strum", "strum"),
    ("tokio::io", "tokio::io"),
    ("tokio::net", "tokio::net"),
    ("utoipa::ToSchema", "utoipa"),
];

/// What `Self` and an elided lifetime stand for, where a type is written.
#[derive(Clone)]
pub struct Scope<'a> {
    pub library: &'a Crate,
    names: &'a Names,
    own: String,
    elided: &'static str,
}

pub fn join(parts: impl IntoIterator<Item = String>, separator: &str) -> String {
    Vec::from_iter(parts).join(separator)
}

fn all(parts: impl IntoIterator<Item = Option<String>>, separator: &str) -> Option<String> {
    Some(parts.into_iter().collect::<Option<Vec<_>>>()?.join(separator))
}

fn angled(list: String) -> String {
    if list.is_empty() { list } else { format!("<{list}>") }
}

/// A generic type with its own parameters as arguments.
pub fn applied(path: &str, generics: &Generics) -> String {
    format!("{path}{}", angled(join(generics.params.iter().map(|param| param.name.clone()), ", ")))
}

/// Adds a type parameter that implements a trait.
pub fn bounded(param: &str, id: Id, generics: &Generics) -> Generics {
    let trait_ = Path { path: String::new(), id, args: None };
    let modifier = TraitBoundModifier::None;
    let bounds = vec![GenericBound::TraitBound { trait_, generic_params: Vec::new(), modifier }];
    let kind = GenericParamDefKind::Type { bounds, default: None, is_synthetic: false };
    let mut generics = generics.clone();
    generics.params.push(GenericParamDef { name: param.into(), kind });
    generics
}

/// Whether it is a type or a constant that a caller may give, unlike an `impl Trait` argument.
pub fn is_explicit(param: &GenericParamDef) -> bool {
    use GenericParamDefKind::*;
    matches!(param.kind, Const { .. } | Type { is_synthetic: false, .. })
}

impl<'a> Scope<'a> {
    pub fn new(library: &'a Crate, names: &'a Names) -> Self {
        Self { library, names, own: String::new(), elided: "'_" }
    }

    pub fn with_self(&self, own: String) -> Self {
        Self { own, ..self.clone() }
    }

    pub fn eliding(&self, elided: &'static str) -> Self {
        Self { elided, ..self.clone() }
    }

    /// A function `f` with these generics, and with the lifetimes that stand for elided ones.
    pub fn function(&self, generics: &[&Generics], signature: &str, body: &str) -> Option<String> {
        let named = ["'i", "'s"].into_iter().filter(|lifetime| {
            [",", ">", " "].iter().any(|next| {
                [signature, body].iter().any(|text| text.contains(&format!("{lifetime}{next}")))
            })
        });
        let (mut lifetimes, mut others) = (Vec::from_iter(named.map(String::from)), Vec::new());
        for param in generics.iter().flat_map(|generics| &generics.params) {
            let name = &param.name;
            match &param.kind {
                GenericParamDefKind::Lifetime { .. } => lifetimes.push(name.clone()),
                GenericParamDefKind::Type { is_synthetic: true, .. } => {}
                GenericParamDefKind::Type { bounds, .. } => {
                    let bounded = format!("{name}: {}", self.bounds(bounds)?);
                    others.push(bounded.trim_end_matches(": ").into());
                }
                GenericParamDefKind::Const { type_, .. } => {
                    others.push(format!("const {name}: {}", self.type_(type_)?));
                }
            }
        }
        let predicates = generics.iter().flat_map(|generics| &generics.where_predicates);
        let predicates = predicates.map(|predicate| match predicate {
            WherePredicate::BoundPredicate { type_, bounds, .. } => {
                Some(format!("{}: {}", self.type_(type_)?, self.bounds(bounds)?))
            }
            _ => None,
        });
        let clause = all(predicates, ", ")?;
        let clause = if clause.is_empty() { clause } else { format!(" where {clause}") };
        let params = angled([lifetimes, others].concat().join(", "));
        Some(format!("fn f{params}{signature}{clause} {{ {body} }}"))
    }

    /// A function with the signature of `function`, which calls it.
    pub fn caller(&self, path: &str, function: &Function, outer: &[&Generics]) -> Option<String> {
        let Function { sig, generics, header, .. } = function;
        let (mut inputs, mut output_scope) = (Vec::new(), self.clone());
        for (letter, (name, of)) in ('a'..).zip(&sig.inputs) {
            let lends = name == "self" && matches!(of, Type::BorrowedRef { lifetime: None, .. });
            if lends {
                output_scope.elided = "'s";
            }
            inputs
                .push(format!("{letter}: {}", if lends { &output_scope } else { self }.type_(of)?));
        }
        let explicit = generics.params.iter().filter(|param| is_explicit(param));
        let explicit = angled(join(explicit.map(|param| param.name.clone()), ", "));
        let call = format!(
            "{path}{}{explicit}({}){}",
            if explicit.is_empty() { "" } else { "::" },
            join(('a'..).take(inputs.len()).map(String::from), ", "),
            if header.is_async { ".await" } else { "" },
        );
        let (output, body) = match sig.output.as_ref().and_then(|of| output_scope.type_(of)) {
            Some(output) => (format!(" -> {output}"), call),
            None => (String::new(), call + ";"),
        };
        let signature = format!("({}){output}", inputs.join(", "));
        let caller = self.function(&[outer, &[generics]].concat(), &signature, &body)?;
        let qualifier = match header {
            FunctionHeader { is_unsafe: true, .. } => return None,
            FunctionHeader { is_async: true, .. } => "async ",
            FunctionHeader { is_const: true, .. } => "const ",
            _ => "",
        };
        Some(format!("{qualifier}{caller}"))
    }

    /// The bound that an `impl` block satisfies, with its associated types.
    pub fn implemented(
        &self,
        trait_: &Path,
        members: impl Iterator<Item = &'a Item>,
    ) -> Option<String> {
        let bound = self.eliding("'i").path(trait_)?;
        let associated = members.filter_map(|member| match &member.inner {
            ItemEnum::AssocType { type_: Some(of), .. } => {
                Some(format!("{} = {}", name(member), self.type_(of)?))
            }
            _ => None,
        });
        let associated = join(associated, ", ");
        Some(match bound.strip_suffix('>') {
            Some(open) if !associated.is_empty() => format!("{open}, {associated}>"),
            _ => bound + &angled(associated),
        })
    }

    pub fn or_inferred(&self, of: &Type) -> String {
        self.type_(of).unwrap_or("_".into())
    }

    pub fn type_(&self, of: &Type) -> Option<String> {
        Some(match of {
            Type::ResolvedPath(path) => self.path(path)?,
            Type::Generic(name) if name == "Self" => self.own.clone(),
            Type::Primitive(name) if name == "never" => "!".into(),
            Type::Generic(name) | Type::Primitive(name) => name.clone(),
            Type::Tuple(parts) if parts.len() == 1 => format!("({},)", self.types(parts)?),
            Type::Tuple(parts) => format!("({})", self.types(parts)?),
            Type::Slice(of) => format!("[{}]", self.type_(of)?),
            Type::Array { type_, len } if len.chars().all(char::is_alphanumeric) => {
                format!("[{}; {len}]", self.type_(type_)?)
            }
            Type::ImplTrait(bounds) => format!("impl {}", self.bounds(bounds)?),
            Type::DynTrait(DynTrait { traits, lifetime }) => {
                let traits = traits.iter().map(|poly| self.path(&poly.trait_));
                let lifetime = lifetime.iter().map(|lifetime| Some(self.lifetime(lifetime)));
                format!("dyn {}", all(traits.chain(lifetime), " + ")?)
            }
            Type::FunctionPointer(pointer) => {
                let inputs = Vec::from_iter(pointer.sig.inputs.iter().map(|(_, of)| of.clone()));
                format!("fn{}", self.parenthesized(&inputs, &pointer.sig.output)?)
            }
            Type::BorrowedRef { lifetime, is_mutable, type_ } => {
                let lifetime = self.lifetime(lifetime.as_deref().unwrap_or("'_")) + " ";
                let mut target = self.type_(type_)?;
                if matches!(**type_, Type::DynTrait(_) | Type::ImplTrait(_)) {
                    target = format!("({target})");
                }
                let mutable = if *is_mutable { "mut " } else { "" };
                format!("&{}{mutable}{target}", lifetime.trim_start_matches("'_ "))
            }
            Type::QualifiedPath { name, self_type, .. }
                if matches!(**self_type, Type::Generic(_)) =>
            {
                format!("{}::{name}", self.type_(self_type)?)
            }
            _ => return None,
        })
    }

    fn types(&self, list: &[Type]) -> Option<String> {
        all(list.iter().map(|of| self.type_(of)), ", ")
    }

    fn lifetime(&self, lifetime: &str) -> String {
        if lifetime == "'_" { self.elided } else { lifetime }.into()
    }

    /// These have their own elided lifetimes.
    fn parenthesized(&self, inputs: &[Type], output: &Option<Type>) -> Option<String> {
        let scope = self.eliding("'_");
        let output = output.iter().map(|of| Some(format!(" -> {}", scope.type_(of)?)));
        Some(format!("({}){}", scope.types(inputs)?, all(output, "")?))
    }

    fn bounds(&self, bounds: &[GenericBound]) -> Option<String> {
        let bounds = bounds.iter().filter_map(|bound| match bound {
            GenericBound::TraitBound { modifier: TraitBoundModifier::Maybe, .. } => {
                Some(Some("?Sized".into()))
            }
            GenericBound::TraitBound { trait_, .. } => Some(self.path(trait_)),
            GenericBound::Outlives(lifetime) => Some(Some(self.lifetime(lifetime))),
            GenericBound::Use(_) => None,
        });
        all(bounds, " + ")
    }

    fn path(&self, path: &Path) -> Option<String> {
        let arguments = match path.args.as_deref() {
            Some(GenericArgs::Parenthesized { inputs, output }) => {
                self.parenthesized(inputs, output)?
            }
            Some(GenericArgs::AngleBracketed { args, constraints }) => {
                let args = args.iter().map(|argument| match argument {
                    GenericArg::Lifetime(lifetime) => Some(self.lifetime(lifetime)),
                    GenericArg::Type(of) => self.type_(of),
                    GenericArg::Const(constant) => {
                        constant.is_literal.then(|| constant.expr.clone())
                    }
                    GenericArg::Infer => None,
                });
                let constraints = constraints.iter().map(|item| match &item.binding {
                    AssocItemConstraintKind::Equality(Term::Type(of)) => {
                        Some(format!("{} = {}", item.name, self.type_(of)?))
                    }
                    AssocItemConstraintKind::Constraint(bounds) => {
                        Some(format!("{}: {}", item.name, self.bounds(bounds)?))
                    }
                    AssocItemConstraintKind::Equality(Term::Constant(_)) => None,
                });
                angled(all(args.chain(constraints), ", ")?)
            }
            _ => String::new(),
        };
        Some(self.public_name(self.library.paths.get(&path.id)?)? + &arguments)
    }

    fn public_name(&self, summary: &ItemSummary) -> Option<String> {
        if let Some(paths) = self.names.get(&key(summary)) {
            return Some(paths[0].clone());
        }
        let (whole, last) = (summary.path.join("::"), summary.path.last()?);
        if let Some((_, module)) = EXPORTERS.iter().find(|(start, _)| whole.starts_with(start)) {
            return Some(format!("{module}::{last}"));
        }
        let in_prelude =
            PRELUDE.split(' ').any(|name| name == last) || whole == "core::result::Result";
        match summary.path[0].as_str() {
            "alloc" | "core" | "std" if in_prelude => Some(last.clone()),
            "alloc" | "core" | "std" => Some(format!("std::{}::{last}", summary.path[1])),
            _ => None,
        }
    }
}
