//! Settings from flags, `UNNEST_*` variables and a TOML file, in that order of precedence.
//!
//! A *setting* is any option that has a variable. Its key in the file is the name of its flag, and
//! the file's values become flags, so they pass the same checks. One file or one environment can
//! serve every command: each takes the settings that it has.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::parser::ValueSource;
use clap::{Arg, Command, Parser, ValueHint};
use toml::{Table, Value};

use crate::client::PASSWORD_VARIABLE;
use crate::text_file;

const PREFIX: &str = "UNNEST_";
const CONFIG: &str = "config";
/// For tests of recovery; see docs/internals/storage.md.
pub const CRASH_VARIABLE: &str = "UNNEST_CRASH_AT";

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Global options")]
pub struct Options {
    /// A TOML file of settings, whose keys are the names of the options that have a variable.
    #[arg(long, env = "UNNEST_CONFIG", global = true, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Exits, as clap does, if the settings are wrong.
pub fn parse<P: Parser>() -> P {
    let mut command = P::command();
    let typed: Vec<_> = std::env::args_os().collect();
    let arguments = with_file_settings(&command, typed.clone()).unwrap_or_else(|error| {
        command.error(ErrorKind::InvalidValue, format!("{error:#}")).exit()
    });
    P::try_parse_from(&arguments).unwrap_or_else(|mut error| {
        if arguments != typed {
            let tip = "some of the options came from the settings file".into();
            error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![tip]));
        }
        error.exit()
    })
}

/// The names of this process's variables that are meant for UnnestDB.
pub fn variables() -> impl Iterator<Item = OsString> {
    let names = std::env::vars_os().map(|(name, _)| name);
    names.filter(|name| name.as_encoded_bytes().starts_with(PREFIX.as_bytes()))
}

fn with_file_settings(program: &Command, mut arguments: Vec<OsString>) -> Result<Vec<OsString>> {
    // It fails for `--help` and `--version`, which need no settings.
    let Ok(matches) = program.clone().ignore_errors(true).try_get_matches_from(&arguments) else {
        return Ok(arguments);
    };
    let settings = settings_of(program);
    let mut known: BTreeSet<_> = settings.iter().filter_map(|setting| setting.get_env()).collect();
    known.extend([PASSWORD_VARIABLE, CRASH_VARIABLE].map(OsStr::new));
    if let Some(unknown) = variables().find(|name| !known.contains(name.as_os_str())) {
        bail!("the environment variable {} is no setting", unknown.display());
    }
    let Some(path) = matches.get_one::<PathBuf>(CONFIG) else { return Ok(arguments) };

    let (mut command, mut given) = (program, &matches);
    while let Some((name, inner)) = given.subcommand() {
        (command, given) = (command.find_subcommand(name).unwrap_or(command), inner);
    }
    let mut flags = Vec::new();
    for (key, value) in read(path)? {
        let is_named = |option: &&Arg| {
            option.get_env().is_some() && option.get_long() == Some(&key) && key != CONFIG
        };
        if !settings.iter().any(is_named) {
            bail!(
                "{}: `{key}` is no setting; keys are spelled as flags are, in no section",
                path.display()
            );
        }
        let Some(setting) = command.get_arguments().chain(program.get_arguments()).find(is_named)
        else {
            continue;
        };
        if given
            .value_source(setting.get_id().as_str())
            .is_none_or(|source| source == ValueSource::DefaultValue)
        {
            let folder = path.parent().unwrap_or(path);
            flags.extend(
                flags_for(setting, &key, value, folder)
                    .with_context(|| format!("{}: `{key}`", path.display()))?,
            );
        }
    }
    let end = arguments.iter().position(|argument| argument == "--").unwrap_or(arguments.len());
    arguments.splice(end..end, flags);
    Ok(arguments)
}

/// Those of a command and of all below it.
fn settings_of(command: &Command) -> Vec<&Arg> {
    let own = command.get_arguments().filter(|option| option.get_env().is_some());
    own.chain(command.get_subcommands().flat_map(settings_of)).collect()
}

fn read(path: &Path) -> Result<Table> {
    let text = text_file::read(path)?;
    // The parser's own message quotes the line, and this may be the wrong file, one with a secret.
    text.parse().map_err(|error: toml::de::Error| {
        let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        anyhow!(
            "{}, line {}: {}",
            path.display(),
            1 + before.matches('\n').count(),
            error.message()
        )
    })
}

/// A relative path starts at `folder`.
fn flags_for(setting: &Arg, key: &str, value: Value, folder: &Path) -> Result<Vec<OsString>> {
    let mut flag = OsString::from(format!("--{key}"));
    let text: OsString = match value {
        Value::Boolean(is_on) if !setting.get_action().takes_values() => {
            return Ok(Vec::from_iter(is_on.then_some(flag)));
        }
        _ if !setting.get_action().takes_values() => bail!("expected true or false"),
        Value::Array(items) if setting.get_value_delimiter().is_some() => {
            let flags = items.into_iter().map(|item| flags_for(setting, key, item, folder));
            return Ok(flags.collect::<Result<Vec<_>>>()?.concat());
        }
        Value::String(text) if text.is_empty() => bail!("it is empty"),
        Value::String(text) if setting.get_value_hint() == ValueHint::AnyPath => {
            folder.join(text).into()
        }
        Value::String(text) => text.into(),
        Value::Integer(number) => number.to_string().into(),
        other => bail!("expected a string or an integer, not this {}", other.type_str()),
    };
    flag.extend([OsStr::new("="), &text]);
    Ok(vec![flag])
}
