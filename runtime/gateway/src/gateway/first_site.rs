//! Finds the configuration to start with: the site file, or else the last good one.

use sitewatt_config::{Finding, Source, SourceError};

use super::StartError;
use crate::last_good::LastGood;
use crate::plugins::PluginLoader;
use crate::running_site::build_catching_panics;
use crate::site::{self, Built, SiteFile};
use crate::state_check::unreadable_states;
use crate::store::StoreHandle;

pub struct FirstSite {
    pub source: Source,
    /// The owner's file by itself, before any push is laid over it.
    pub built: Built,
    /// What is wrong with the site file, if this is the last good configuration.
    pub broken: Option<StartError>,
}

impl FirstSite {
    pub fn find(
        file: &SiteFile,
        last_good: &LastGood,
        loader: &mut PluginLoader,
    ) -> Result<Self, StartError> {
        let own = file.load().map_err(StartError::from).and_then(|source| {
            let built = build_catching_panics(&source, loader).map_err(StartError::Invalid)?;
            Ok(Self { source, built, broken: None })
        });
        let broken = match &own {
            Ok(Self { source, .. }) => (last_good.text(source.path()))
                .and_then(|whole| site::check_not_cut(source, &whole).err())
                .map(StartError::Invalid),
            Err(_) => None,
        };
        if own.is_ok() && broken.is_none() {
            return own;
        }
        let kept = last_good.load(file).and_then(|source| {
            let warn = |findings: &Vec<Finding>| {
                let why = site::brief_errors(findings);
                tracing::warn!("the last good configuration does not start either: {why}");
            };
            Some((build_catching_panics(&source, loader).inspect_err(warn).ok()?, source))
        });
        match kept {
            Some((built, source)) => Ok(Self { source, built, broken: own.err().or(broken) }),
            None => own,
        }
    }

    /// A swap that was refused for a plugin's state stays refused at a start, if the last good
    /// configuration can go on from every state. Otherwise those that cannot be read are set aside.
    pub fn keeping_states(
        self,
        file: &SiteFile,
        last_good: &LastGood,
        loader: &mut PluginLoader,
        store: &StoreHandle,
    ) -> Self {
        if self.broken.is_some() || last_good.is_of(&self.source) {
            return self;
        }
        let state = |plugin: &str, program: &str| store.state(plugin, program);
        let problems = unreadable_states(&self.built, None, state);
        if problems.is_empty() {
            return self;
        }
        let kept = last_good.load(file).and_then(|source| {
            let built = build_catching_panics(&source, loader).ok()?;
            unreadable_states(&built, None, state).is_empty().then_some((source, built))
        });
        let broken = Some(StartError::Invalid(self.source.locate(&problems)));
        kept.map_or(self, |(source, built)| Self { source, built, broken })
    }

    pub fn alarm(&self) -> Option<String> {
        let why = match self.broken.as_ref()? {
            StartError::Invalid(findings) => site::brief_errors(findings),
            StartError::Unreadable(why) => why.brief(),
            StartError::System(why) => why.to_string(),
        };
        let lacks: String = self.built.lacks.iter().map(|lack| format!("; {lack}")).collect();
        Some(format!(
            "the last good configuration runs, since the site file is broken: {why}{lacks}"
        ))
    }

    /// What to print for whoever has started the gateway.
    pub fn findings(&self) -> Vec<Finding> {
        match &self.broken {
            None => self.built.warnings.clone(),
            Some(StartError::Invalid(findings)) => findings.clone(),
            Some(StartError::Unreadable(SourceError::Syntax(finding))) => vec![(**finding).clone()],
            Some(_) => Vec::new(),
        }
    }
}
