use super::{
    discovery::Header,
    model::{Model, points},
    quantities::Role,
};

/// Takes the bytes as a model's registers, from its id on. It is as long as they are.
pub fn sunspec_model(bytes: &[u8]) -> usize {
    let words: Vec<_> = bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
    let [id, _, body @ ..] = &words[..] else { return 0 };
    let Ok(length) = body.len().try_into() else { return 0 };
    let Some(model) = Model::new(Header { id: *id, address: 0, length }, words.clone()) else {
        return 0;
    };
    for point in points(&model.layout) {
        point.value(&words);
        point.unscaled(&words);
        assert!(point.number(&words).is_none_or(f64::is_finite));
        assert!(point.encode(47.87, &words).is_none_or(|encoded| encoded.len() == point.size));
    }
    let roles = [Role::Inverter, Role::Storage, Role::Meter, Role::Weather];
    let sources = roles.into_iter().flat_map(Role::sources).filter(|(_, ids, _)| ids.contains(id));
    let found = sources.map(|(.., formula)| (formula, formula.points(&model)));
    let found = found.filter(|(_, points)| !points.is_empty());
    let values = found.filter_map(|(formula, points)| formula.evaluate(&points, &words));
    values.inspect(|value| assert!(value.is_finite())).count()
}
