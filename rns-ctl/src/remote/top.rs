//! `top`: a live view in the terminal.

use std::collections::{BTreeMap, VecDeque};
use std::io::IsTerminal;
use std::time::Duration;

use anyhow::Result;
use ratatui::Frame;
use ratatui::crossterm::event::{self, Event, KeyCode, KeyModifiers};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Cell, Paragraph, Row, Table};
use rnshook_client::ops::{HookStatus, LogKind};
use rnshook_client::protocol::Operation;
use rnshook_client::{Client, Error, ops};
use rnshook_runtime::text::printable;
use tokio::sync::mpsc;

use super::{hook_views, stats};
use crate::failure::usage;
use crate::output::{self, Report, amount};

enum Update {
    Stats(Result<Box<ops::Stats>, Error>),
    Log(Result<ops::LogRecord, Error>),
    Terminal(Event),
}

#[derive(Default)]
struct View {
    title: String,
    stats: ops::Stats,
    /// For each thing that is counted: its last total, and its latest rates, oldest first.
    series: BTreeMap<String, (u64, VecDeque<f64>)>,
    events: VecDeque<Line<'static>>,
    /// How many rows of each table have been scrolled past.
    scrolled: usize,
}

pub(super) async fn run(client: &Client) -> Result<Report> {
    if !std::io::stdout().is_terminal() {
        return Err(usage("`top` needs a terminal; for a pipe there is `stats --follow`"));
    }
    let (sender, mut updates) = mpsc::channel(64);
    forward(client, ops::StatsWatch::default(), &sender, |stats| {
        Update::Stats(stats.map(Box::new))
    })
    .await?;
    let mut view =
        View { title: format!("node {:.10}", printable(&client.node().id)), ..View::default() };
    // Wait for the first stats before taking over the terminal, so that a refusal is printed on the
    // ordinary screen.
    if let Some(Update::Stats(stats)) = updates.recv().await {
        view.take(*stats?);
    }
    forward(client, input!(ops::LogsFollow { last: &20 }), &sender, Update::Log).await?;

    let mut terminal = ratatui::try_init()?;
    std::thread::spawn(move || {
        while event::read().is_ok_and(|event| sender.blocking_send(Update::Terminal(event)).is_ok())
        {
        }
    });
    let outcome = async {
        loop {
            if updates.is_empty() {
                terminal.draw(|frame| view.draw(frame))?;
            }
            match updates.recv().await {
                Some(Update::Stats(stats)) => view.take(*stats?),
                Some(Update::Log(record)) => view.log(record),
                Some(Update::Terminal(Event::Key(key))) => match key.code {
                    KeyCode::Char('c') if key.modifiers == KeyModifiers::CONTROL => break,
                    KeyCode::Char('q') | KeyCode::Esc => break,
                    KeyCode::Down | KeyCode::Char('j') => {
                        view.scrolled = (view.scrolled + 1)
                            .min(view.stats.hooks.len().max(view.stats.interfaces.len()))
                    }
                    KeyCode::Up | KeyCode::Char('k') => {
                        view.scrolled = view.scrolled.saturating_sub(1)
                    }
                    _ => {}
                },
                Some(Update::Terminal(_)) => {}
                None => break,
            }
        }
        Ok(Report::printed())
    };
    let outcome = outcome.await;
    ratatui::restore();
    outcome
}

async fn forward<O: Operation>(
    client: &Client,
    request: O,
    to: &mpsc::Sender<Update>,
    wrap: fn(Result<O::Output, Error>) -> Update,
) -> Result<()> {
    let mut items = client.subscribe(request).await?;
    let to = to.clone();
    tokio::spawn(async move {
        while let Some(item) = items.next().await.transpose()
            && to.send(wrap(item)).await.is_ok()
        {}
    });
    Ok(())
}

impl View {
    fn take(&mut self, stats: ops::Stats) {
        let of_hooks = stats.hooks.iter().flat_map(|hook| {
            [("calls", hook.calls), ("drops", hook.dropped)]
                .map(|(what, total)| (format!("{what} {}", hook_views::title(hook)), total))
        });
        let of_interfaces = stats.interfaces.iter().flat_map(|own| {
            let totals = [
                ("in", own.rx_packets),
                ("out", own.tx_packets),
                ("bytes", own.rx_bytes.saturating_add(own.tx_bytes)),
            ];
            totals.map(|(what, total)| (format!("{what} {:?}", own.id), total))
        });
        let seconds = (stats.uptime - self.stats.uptime).max(0.001);
        let mut old = std::mem::take(&mut self.series);
        for (key, total) in of_hooks.chain(of_interfaces) {
            let (before, mut rates) = old.remove(&key).unwrap_or((total, VecDeque::new()));
            rates.push_back(total.saturating_sub(before) as f64 / seconds);
            rates.drain(..rates.len().saturating_sub(HISTORY));
            self.series.insert(key, (total, rates));
        }
        self.stats = stats;
    }

    fn log(&mut self, record: Result<ops::LogRecord, Error>) {
        self.events.push_back(match record {
            Ok(record) => {
                let colour = match record.kind() {
                    LogKind::Fault => Color::Red,
                    LogKind::Warning | LogKind::Missed => Color::Yellow,
                    LogKind::Lifecycle => Color::Cyan,
                    _ => Color::Reset,
                };
                Line::styled(
                    format!(
                        "{} {}",
                        &output::time(record.time_ms / 1000)[11..19],
                        stats::message(&record)
                    ),
                    colour,
                )
            }
            Err(error) => Line::from(printable(&error.to_string())).dim(),
        });
        self.events.drain(..self.events.len().saturating_sub(HISTORY));
    }

    fn draw(&self, frame: &mut Frame<'_>) {
        let most = frame.area().height.saturating_sub(5) / 2;
        let rows = |count: usize| Constraint::Length((count.min(1000) as u16 + 2).max(3).min(most));
        let radios = self.stats.interfaces.iter().filter_map(|own| {
            Some(Line::from(printable(&format!("{}: {}", own.name, stats::radio(own)?))))
        });
        let radios: Vec<_> = radios.take(4).collect();
        let parts = [
            Constraint::Length(2),
            rows(self.stats.hooks.len()),
            rows(self.stats.interfaces.len()),
            Constraint::Length(radios.len() as u16),
            Constraint::Fill(1),
        ];
        let [head, hooks, interfaces, of_radios, events] =
            Layout::vertical(parts).areas(frame.area());
        frame.render_widget(Paragraph::new(radios), of_radios);
        let summary = format!(
            "rnshook  {}  up {}  paths: {}",
            self.title,
            output::span(self.stats.uptime as u64),
            self.stats.path_count
        );
        frame.render_widget(Line::from("↑↓ scroll  q quit").dim().right_aligned(), head);
        frame.render_widget(Line::from(summary).bold(), head);

        let width = usize::from(frame.area().width.saturating_sub(64).clamp(8, 40));
        let names = usize::from(frame.area().width).saturating_sub(width + 43);
        let hook_row = |hook: &ops::HookInfo| {
            let name = hook_views::title(hook);
            let time = hook
                .mean_ns
                .map_or("-".into(), |nanos| format!("{:.1?}", Duration::from_nanos(nanos)));
            let numbers = [
                self.rate(&format!("calls {name}")),
                self.rate(&format!("drops {name}")),
                amount(hook.faults as f64),
                time,
            ];
            let status = match hook.confirm_within {
                _ if hook.status() != HookStatus::Active => hook.status.clone(),
                _ if hook.shadow => "shadow".into(),
                Some(seconds @ ..120) => format!("undo {seconds}s"),
                Some(seconds) => format!("undo {}m", seconds / 60),
                None => hook.status.clone(),
            };
            row(
                &shorten(&name, names),
                &status,
                numbers,
                self.graph(&format!("calls {name}"), width),
            )
        };
        let header = ["HOOK", "STATUS", "CALLS/S", "DROPS/S", "FAULTS", "TIME", "CALLS"];
        self.table(frame, hooks, header, self.stats.hooks.iter().map(hook_row).collect(), width);
        let interface_row = |own: &ops::InterfaceInfo| {
            let key = |what| own.id.map(|_| format!("{what} {:?}", own.id)).unwrap_or_default();
            let numbers = [
                self.rate(&key("in")),
                self.rate(&key("out")),
                self.rate(&key("bytes")),
                own.bitrate.map_or("-".into(), |rate| amount(rate as f64)),
            ];
            row(
                &interface_name(own, names),
                stats::interface_status(own),
                numbers,
                self.graph(&key("bytes"), width),
            )
        };
        let header = ["INTERFACE", "STATUS", "IN/S", "OUT/S", "BYTES/S", "BIT/S", "BYTES"];
        self.table(
            frame,
            interfaces,
            header,
            self.stats.interfaces.iter().map(interface_row).collect(),
            width,
        );

        let shown = self
            .events
            .iter()
            .skip(self.events.len().saturating_sub(usize::from(events.height.saturating_sub(1))));
        let title =
            Line::from(format!("{:1$}", "EVENTS (UTC)", usize::from(events.width))).reversed();
        frame.render_widget(
            Paragraph::new([title].into_iter().chain(shown.cloned()).collect::<Vec<_>>()),
            events,
        );
    }

    fn table(
        &self,
        frame: &mut Frame<'_>,
        area: Rect,
        header: [&str; 7],
        mut rows: Vec<Row<'_>>,
        graph: usize,
    ) {
        let room = usize::from(area.height.saturating_sub(1));
        let title = match rows.len() {
            all if all > room => format!("{} ({room} of {all})", header[0]),
            _ => header[0].into(),
        };
        rows.drain(..self.scrolled.min(rows.len().saturating_sub(room)));
        let header = [&*title].into_iter().chain(header.into_iter().skip(1)).enumerate().map(
            |(index, title)| {
                if (2..6).contains(&index) {
                    Line::from(title).right_aligned()
                } else {
                    title.into()
                }
            },
        );
        let widths = [Constraint::Fill(1)]
            .into_iter()
            .chain([9, 7, 7, 7, 7, graph as u16].map(Constraint::Length));
        frame.render_widget(
            Table::new(rows, widths).header(Row::new(header).style(Style::new().reversed())),
            area,
        );
    }

    fn rate(&self, key: &str) -> String {
        self.series
            .get(key)
            .and_then(|(_, rates)| rates.back())
            .map_or("-".into(), |rate| amount(*rate))
    }

    /// The latest rates as bars, scaled to the highest of them.
    fn graph(&self, key: &str, width: usize) -> String {
        let rates = self
            .series
            .get(key)
            .into_iter()
            .flat_map(|(_, rates)| rates.iter().skip(rates.len().saturating_sub(width)));
        let highest = rates.clone().copied().fold(1.0, f64::max);
        let bars: String =
            rates.map(|rate| BARS[((rate / highest * 8.0).ceil() as usize).min(8)]).collect();
        format!("{bars:>width$}")
    }
}

/// Fits an interface's name into `width`. A peer loses its port first, and then its listener. What
/// is still too long is cut in the middle, since names tend to differ at their ends.
fn interface_name(interface: &ops::InterfaceInfo, width: usize) -> String {
    let whole = stats::interface_title(interface).replace("Interface/", "/");
    let Some(address) = interface.address.as_ref().filter(|_| whole.chars().count() > width) else {
        return shorten(&whole, width);
    };
    let host = address.rsplit_once(':').map_or(address.as_str(), |(host, _)| host);
    let with_listener = format!("{} {host}", interface.listener.as_deref().unwrap_or_default());
    if with_listener.chars().count() <= width { with_listener } else { shorten(host, width) }
}

fn shorten(name: &str, width: usize) -> String {
    let letters: Vec<_> = name.chars().collect();
    if letters.len() <= width || width < 3 {
        return name.into();
    }
    let head = &letters[..(width - 1) / 2];
    let tail = &letters[letters.len() - width / 2..];
    head.iter().chain(&['…']).chain(tail).collect()
}

fn row(name: &str, status: &str, numbers: [String; 4], graph: String) -> Row<'static> {
    let colour = match status {
        "active" | "up" => Color::Green,
        "disabled" | "off" => Color::DarkGray,
        "shadow" => Color::Cyan,
        _ if status == "suspended" || status.starts_with("undo") => Color::Yellow,
        _ => Color::Red,
    };
    let numbers = numbers.map(|number| Cell::from(Line::from(number).right_aligned()));
    Row::new(
        [Cell::from(printable(name)), Cell::from(printable(status)).fg(colour)]
            .into_iter()
            .chain(numbers)
            .chain([Cell::from(graph).cyan()]),
    )
}

const HISTORY: usize = 200;
const BARS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
