# The .deb package. packaging/build runs nfpm in a folder that holds these sources.
name: lampgate
arch: ${DEB_ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: lampgate maintainers
description: |-
  gateway for street-light and parking-lot cabinets
  It speaks the field control protocol of the Intelligent Lighting System
  Standard, Part III, reads Modbus meters, republishes everything over MQTT,
  and shows meters to Taipower's DREAMS as a DNP3 outstation.
recommends: [ca-certificates]
umask: 0o022

deb:
  predepends: [passwd] # the user must exist before its files are unpacked

scripts:
  preinstall: debian/preinst
  postinstall: debian/postinst
  preremove: debian/prerm
  postremove: debian/postrm

contents:
  - src: lampgate
    dst: /usr/bin/lampgate
    file_info: {mode: 0o755}
  - src: lampgate.service
    dst: /lib/systemd/system/lampgate.service
  - dst: /etc/lampgate
    type: dir
    file_info: {mode: 0o750, group: lampgate}
  - src: lampgate.toml
    dst: /etc/lampgate/lampgate.toml
    type: config|noreplace
    file_info: {mode: 0o640, group: lampgate}
  # Systems that strip /usr/share/doc keep a file of this name.
  - src: THIRD-PARTY-LICENCES
    dst: /usr/share/doc/lampgate/copyright
  - src: manual
    dst: /usr/share/doc/lampgate
    type: tree
