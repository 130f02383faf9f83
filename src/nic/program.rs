//! Loading an embedded XDP program and attaching it for as long as it lives.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::{fmt, io};

use anyhow::{Context, Result, anyhow, bail};
use libbpf_rs::query::ProgInfoIter;
use libbpf_rs::{
    ErrorKind, MapCore, MapHandle, Object, ObjectBuilder, OpenMapMut, PrintLevel, ProgramMut,
    libbpf_sys,
};

use super::Interface;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttachMode {
    /// In the driver.
    Native,
    /// In the network stack: slower, and never zero-copy.
    Generic,
}

impl fmt::Display for AttachMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            AttachMode::Native => "native",
            AttachMode::Generic => "generic",
        })
    }
}

/// An object with one XDP program, loaded into the kernel.
pub struct XdpProgram {
    /// The only reference to the attachment: the kernel detaches when it closes, however we exit.
    link: Option<OwnedFd>,
    object: Object,
}

impl XdpProgram {
    /// Loads `elf`, after `prepare` has had the chance to size or fill each of its maps.
    pub fn load(
        elf: &[u8],
        prepare: impl FnMut(&mut OpenMapMut<'_>) -> libbpf_rs::Result<()>,
    ) -> Result<XdpProgram> {
        Self::load_with_flags(elf, 0, prepare)
    }

    /// Loads a program that reads only a frame's headers. With a jumbo MTU, drivers require the
    /// program to declare multi-buffer support (Linux 5.18).
    pub(super) fn load_for_headers(
        elf: &[u8],
        interface: &Interface,
        mut prepare: impl FnMut(&mut OpenMapMut<'_>) -> libbpf_rs::Result<()>,
    ) -> Result<XdpProgram> {
        if interface.mtu > libc::ETH_DATA_LEN as usize {
            match Self::load_with_flags(elf, libbpf_sys::BPF_F_XDP_HAS_FRAGS, &mut prepare) {
                Ok(program) => return Ok(program),
                Err(error) => log::debug!("no XDP for frames of several buffers: {error:#}"),
            }
        }
        Self::load(elf, prepare)
    }

    fn load_with_flags(
        elf: &[u8],
        flags: u32,
        mut prepare: impl FnMut(&mut OpenMapMut<'_>) -> libbpf_rs::Result<()>,
    ) -> Result<XdpProgram> {
        libbpf_rs::set_print(Some((PrintLevel::Debug, |_, text| {
            log::debug!("{}", text.trim_end())
        })));
        // Embedded bytes have no alignment, and libelf reads its structures in place.
        let aligned = elf.to_vec();
        let mut object = ObjectBuilder::default()
            .open_memory(&aligned)
            .context("cannot read the embedded XDP program")?;
        for mut map in object.maps_mut() {
            prepare(&mut map).with_context(|| format!("cannot prepare map {:?}", map.name()))?;
        }
        object.progs_mut().for_each(|mut program| program.set_flags(flags));
        let object = object.load().map_err(|error| {
            let remedy = match error.kind() {
                ErrorKind::PermissionDenied => {
                    "run as the host's root, outside any user namespace or seccomp filter"
                }
                _ => "it needs Linux 5.9 or later with CONFIG_XDP_SOCKETS",
            };
            anyhow!("the kernel refused the XDP program: {error}; {remedy} (`-l debug` shows more)")
        })?;
        Ok(XdpProgram { link: None, object })
    }

    pub fn map(&self, name: &str) -> Result<MapHandle> {
        let map = self.object.maps().find(|map| map.name() == name);
        let map = map.with_context(|| format!("the XDP program has no map {name}"))?;
        MapHandle::try_from(&map).with_context(|| format!("cannot open map {name}"))
    }

    /// Attaches in the driver if it can, and otherwise generically.
    pub fn attach(&mut self, interface: &Interface) -> Result<AttachMode> {
        let Err(error) = self.attach_in(interface, AttachMode::Native) else {
            return Ok(AttachMode::Native);
        };
        check_unoccupied(interface)?;
        log::info!("{error:#}; trying the slower generic mode");
        self.attach_in(interface, AttachMode::Generic).map(|()| AttachMode::Generic)
    }

    /// Attaches in this mode. Fails if the interface already has a program.
    pub fn attach_in(&mut self, interface: &Interface, mode: AttachMode) -> Result<()> {
        check_unoccupied(interface)?;
        let name = &interface.name;
        self.link = Some(self.create_link(interface, mode).with_context(|| match mode {
            AttachMode::Native => format!("{name} refused native XDP"),
            AttachMode::Generic => format!(
                "cannot attach an XDP program to {name} (it needs CAP_NET_ADMIN and Linux 5.9)"
            ),
        })?);
        Ok(())
    }

    /// libbpf-rs's own `attach_xdp` cannot ask for a mode.
    fn create_link(&self, interface: &Interface, mode: AttachMode) -> io::Result<OwnedFd> {
        let options = libbpf_sys::bpf_link_create_opts {
            sz: size_of::<libbpf_sys::bpf_link_create_opts>() as _,
            flags: match mode {
                AttachMode::Native => libbpf_sys::XDP_FLAGS_DRV_MODE,
                AttachMode::Generic => libbpf_sys::XDP_FLAGS_SKB_MODE,
            },
            ..Default::default()
        };
        let program = self.program().as_fd().as_raw_fd();
        // SAFETY: `options` states its own size and outlives the call.
        let link = unsafe {
            libbpf_sys::bpf_link_create(
                program,
                interface.index as _,
                libbpf_sys::BPF_XDP,
                &options,
            )
        };
        if link < 0 {
            return Err(io::Error::from_raw_os_error(-link));
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(unsafe { OwnedFd::from_raw_fd(link) })
    }

    pub(super) fn program(&self) -> ProgramMut<'_> {
        self.object.progs_mut().next().expect("each source in bpf/ defines one program")
    }
}

/// Fails if the interface has an XDP program.
pub fn check_unoccupied(interface: &Interface) -> Result<()> {
    let Some(id) = interface.xdp_program_id()? else { return Ok(()) };
    // Only CAP_SYS_ADMIN may learn the name.
    let program = ProgInfoIter::default().find(|program| program.id == id);
    let label = program.map(|program| format!(", {:?}", program.name)).unwrap_or_default();
    let name = &interface.name;
    bail!(
        "{name} already has an XDP program (id {id}{label}), and xgen never replaces one; stop the \
         process that attached it, detach it with `ip link set dev {name} xdp off` (`xdpgeneric \
         off` for a generic one), or use `--backend socket`"
    )
}
