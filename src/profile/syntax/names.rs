//! Matching names loosely, and suggesting one for a misspelt name.

/// Names match whatever their letter case, and `-` matches `_`.
pub fn same_name(a: &str, b: &str) -> bool {
    let (a, b) = (a.trim(), b.trim());
    a.len() == b.len() && fold(a).eq(fold(b))
}

fn fold(name: &str) -> impl Iterator<Item = char> {
    name.trim().chars().map(|it| if it == '-' { '_' } else { it.to_ascii_lowercase() })
}

/// The known name that is most like `name`.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    known.into_iter().min_by(|a, b| similarity(name, b).total_cmp(&similarity(name, a)))
}

/// Whether one could be a typo for the other.
pub fn are_alike(a: &str, b: &str) -> bool {
    similarity(a, b) > 0.8
}

fn similarity(a: &str, b: &str) -> f64 {
    strsim::jaro_winkler(&String::from_iter(fold(a)), &String::from_iter(fold(b)))
}
