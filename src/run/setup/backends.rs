//! Choosing a back end, and opening it for every worker.

use std::time::{Duration, Instant};

use super::flows::imbalance;
use super::memory::check_memory;
use super::options::{BackendChoice, Options};
use super::reflector::check_reflector;
use crate::net::socket::Sockets;
use crate::net::tls::Tls;
use crate::net::xdp::{Attachment, InterruptCheck, Interrupted, Networks, Sample, Setup};
use crate::net::{Backend, Endpoint, EndpointConfig, ensure_descriptors, xdp};
use crate::nic::{Interface, UnknownInterface, Unreachable};
use crate::profile::Plan;
use crate::run::error::Error;
use crate::run::layout::{Targets, WorkerLayout, lay_out, share_cores};
use crate::run::worker::{EventLoop, Interrupt, Monotonic, PollLoop, Spin, Worker, cores};
use crate::stats::{BackendInfo, StepDown};

pub struct Connected {
    pub workers: Vec<Worker>,
    pub info: BackendInfo,
    /// What set-up found that a reader of the results should know.
    pub warnings: Vec<String>,
    /// Last, so that it goes after the workers' queues.
    pub attachment: Option<Attachment>,
}

/// What to report of a back end that never carried a request.
pub fn intended(options: &Options) -> BackendInfo {
    let interface = options.interface.clone().filter(|_| options.backend != BackendChoice::Socket);
    let name = if interface.is_some() { "xdp" } else { "socket" };
    BackendInfo { name: name.into(), interface, ..BackendInfo::default() }
}

/// How a try at connecting waits.
#[derive(Clone, Copy)]
pub struct Wait<'a> {
    pub interrupt: &'a Interrupt,
    /// For the first reply to a steering probe.
    pub timeout: Duration,
}

pub fn open_backends(
    plan: &Plan,
    options: &Options,
    targets: &Targets,
    wait: Wait,
) -> Result<Connected, Error> {
    let layouts = lay_out(plan, &cores::allowed());
    let configs: Vec<_> =
        layouts.iter().map(|layout| layout.endpoint_configs(plan, targets)).collect();
    let on_xdp = options.interface.is_some() && options.backend != BackendChoice::Socket;
    check_memory(plan, &layouts, &configs, on_xdp).map_err(Error::Usage)?;
    ensure_descriptors(configs.iter().flatten().map(|config| config.connections).sum())
        .map_err(Error::Usage)?;
    let open_xdp = |name| open_xdp(name, plan, &configs, options, wait);
    let mut connected = match (options.backend, &options.interface) {
        (BackendChoice::Xdp | BackendChoice::Auto, Some(name)) => match open_xdp(name) {
            Err(cause) if options.demand_for_xdp().is_none() && sockets_may_work(&cause) => {
                let mut connected = open_sockets(layouts, &configs)?;
                let reason = format!("{cause:#}");
                connected.info.step_downs.push(StepDown { gave_up: StepDown::XDP.into(), reason });
                connected
            }
            outcome => outcome.map_err(classify)?,
        },
        (BackendChoice::Mirror, _) => return open_reflector(plan, layouts, &configs),
        (BackendChoice::Socket, Some(name)) => {
            log::warn!(
                "--iface {name} has no effect with sockets, which follow the kernel's routes"
            );
            open_sockets(layouts, &configs)?
        }
        (_, None) => open_sockets(layouts, &configs)?,
    };
    connected.warnings.extend(connected.info.step_downs.iter().map(StepDown::to_string));
    connected.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    connected.warnings.extend(imbalance(configs.iter().flatten(), plan.shard.of));
    Ok(connected)
}

fn sockets_may_work(cause: &anyhow::Error) -> bool {
    !(cause.is::<UnknownInterface>() || cause.is::<Unreachable>() || cause.is::<Interrupted>())
}

fn classify(cause: anyhow::Error) -> Error {
    match cause {
        _ if cause.is::<Interrupted>() => Error::Interrupted,
        _ if cause.is::<Unreachable>() => Error::Failed(cause),
        _ => Error::Usage(cause),
    }
}

fn open_xdp(
    name: &str,
    plan: &Plan,
    configs: &[Vec<EndpointConfig>],
    options: &Options,
    Wait { interrupt, timeout }: Wait,
) -> anyhow::Result<Connected> {
    let interface = Interface::open(name)?;
    let layouts = lay_out(plan, &interface.nearest_first(cores::allowed()));
    let setup = Setup {
        steering: options.steering,
        mode: options.xdp_mode,
        busy_poll: options.busy_poll,
        timeout,
        interrupt: InterruptCheck(&|| interrupt.is_raised()),
        own_cores: (!share_cores(&layouts))
            .then(|| layouts.iter().filter_map(|layout| layout.cpu).collect()),
        on_core_of: &|worker, work| cores::confined(layouts[worker as usize].cpu, work),
    };
    let (attachment, backends) = xdp::open(&interface, configs, &setup)?;
    let mut info = attachment.info.clone();
    let workers = match backends {
        Networks::Udp(backends) => workers(layouts, backends, Spin::ALWAYS),
        Networks::WithTcp(mut backends) => {
            backends.iter_mut().filter(|_| options.delays_acks).for_each(|it| it.delay_acks());
            info.tcp_acks = Some(if options.delays_acks { "delayed" } else { "immediate" }.into());
            workers_of_streams(layouts, configs, backends, Spin::ALWAYS)
        }
    };
    let lost = attachment.proof.iter().find_map(Sample::lost_length).map(|len| {
        format!(
            "the server echoed a short ping but none of {len} bytes, so long requests or replies \
             may be lost on the way; check the MTU at both ends and between them"
        )
    });
    Ok(Connected { workers, info, warnings: Vec::from_iter(lost), attachment: Some(attachment) })
}

fn open_sockets(
    layouts: Vec<WorkerLayout>,
    configs: &[Vec<EndpointConfig>],
) -> Result<Connected, Error> {
    let open = |(layout, configs): (&WorkerLayout, &Vec<EndpointConfig>)| {
        cores::confined(layout.cpu, || Sockets::open(configs)).map_err(classify)
    };
    let backends = layouts.iter().zip(configs).map(open).collect::<Result<_, _>>()?;
    // With no core left over, the server may be waiting for one of ours.
    let spin = if layouts.len() < cores::online() { Spin::BRIEFLY } else { Spin::NOT_AT_ALL };
    let info =
        BackendInfo { name: "socket".into(), steering: "kernel".into(), ..BackendInfo::default() };
    let workers = workers_of_streams(layouts, configs, backends, spin);
    Ok(Connected { workers, info, warnings: Vec::new(), attachment: None })
}

fn open_reflector(
    plan: &Plan,
    layouts: Vec<WorkerLayout>,
    configs: &[Vec<EndpointConfig>],
) -> Result<Connected, Error> {
    let value_len = check_reflector(plan, configs).map_err(Error::Usage)?;
    let workers = if configs.iter().flatten().any(|it| matches!(it.endpoint, Endpoint::Tcp(_))) {
        let open = |configs: &Vec<_>| xdp::reflector::open_with_tcp(configs, value_len);
        workers(layouts, configs.iter().map(open).collect(), Spin::ALWAYS)
    } else {
        let open = |configs: &Vec<_>| xdp::reflector::open(configs, value_len);
        workers(layouts, configs.iter().map(open).collect(), Spin::ALWAYS)
    };
    let info = BackendInfo { name: "mirror".into(), ..BackendInfo::default() };
    Ok(Connected { workers, info, warnings: Vec::new(), attachment: None })
}

/// A run without TLS has a loop with no trace of it.
fn workers_of_streams<B: Backend + 'static>(
    layouts: Vec<WorkerLayout>,
    configs: &[Vec<EndpointConfig>],
    backends: Vec<B>,
    spin: Spin,
) -> Vec<Worker> {
    if configs.iter().flatten().all(|config| config.tls.is_none()) {
        return workers(layouts, backends, spin);
    }
    let wrapped = backends.into_iter().zip(configs).map(|(it, configs)| Tls::new(it, configs));
    workers(layouts, wrapped.collect(), spin)
}

fn workers<B: Backend + 'static>(
    layouts: Vec<WorkerLayout>,
    backends: Vec<B>,
    mut spin: Spin,
) -> Vec<Worker> {
    if share_cores(&layouts) {
        log::warn!(
            "some of the {} threads share a core, which adds to latency; xgen may use {} cores, \
             and thread i runs on the i-th",
            layouts.len(),
            cores::allowed().len()
        );
        spin = Spin::NOT_AT_ALL;
    }
    let clock = Monotonic(Instant::now());
    let event_loop =
        |backend| -> Box<dyn EventLoop> { Box::new(PollLoop { backend, clock, spin }) };
    layouts
        .into_iter()
        .zip(backends)
        .map(|(layout, it)| Worker::new(layout, event_loop(it)))
        .collect()
}
