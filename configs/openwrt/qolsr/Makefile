# Builds the checkout that it stands in. docs/openwrt.md has the steps, and says what has been run.

include $(TOPDIR)/rules.mk

QOLSR_TREE:=$(realpath $(CURDIR)/../../..)
QOLSR_PARTS:=$(addprefix $(QOLSR_TREE)/,Makefile LICENSE configs daemon docs include probe qos scripts)

PKG_NAME:=qolsr
PKG_VERSION:=$(shell sed -n 's/.*define QOLSR_VERSION "\(.*\)"/\1/p' $(QOLSR_TREE)/include/qolsr/base.h)
PKG_RELEASE:=2
PKG_LICENSE:=MIT ISC
PKG_LICENSE_FILES:=LICENSE daemon/cli/web/page/d3/LICENSE
PKG_MAINTAINER:=The qolsr authors <maintainers@qolsr.example>

PKG_INSTALL:=1
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=gc-sections
PKG_CONFIG_DEPENDS:=CONFIG_QOLSR_FULL
PKG_FILE_DEPENDS:=$(QOLSR_PARTS)

include $(INCLUDE_DIR)/package.mk

# Headers only, and not in OpenWrt's feeds.
UTHASH_VERSION:=2.3.0

define Download/uthash
  FILE:=uthash-$(UTHASH_VERSION).tar.gz
  URL:=https://github.com/troydhanson/uthash/archive
  URL_FILE:=v$(UTHASH_VERSION).tar.gz
  HASH:=e10382ab75518bad8319eb922ad04f907cb20cccb451a3aa980c9d005e661acc
endef
$(eval $(call Download,uthash))

define Package/qolsr/Default
  SECTION:=net
  CATEGORY:=Network
  SUBMENU:=Routing and Redirection
endef

define Package/qolsrd
  $(call Package/qolsr/Default)
  TITLE:=Mesh routing by available bandwidth
  USERID:=qolsr:qolsr
  DEPENDS:=+jansson +libconfig +libev +libmnl +libnftnl +libnl-genl +kmod-nft-core +kmod-tun \
	+QOLSR_FULL:libpcap +QOLSR_FULL:libsodium +QOLSR_FULL:kmod-sched-core
endef

define Package/qolsr
  $(call Package/qolsr/Default)
  TITLE:=Status and control command for qolsrd
  DEPENDS:=+qolsrd +libmicrohttpd +libpcap +QOLSR_FULL:zlib
endef

define Package/qolsrd/description
  Measures the available bandwidth of each link of a wireless mesh, and sends voice and video
  over the path that has most. It can share a mesh with olsrd.
endef

define Package/qolsr/description
  Shows links, routes and flows, imports olsrd's configuration, and serves the status page,
  metrics and olsrd's txtinfo and jsoninfo ports.
endef

define Package/qolsrd/config
  config QOLSR_FULL
	bool "With signing and the radiotap monitor"
	depends on PACKAGE_qolsrd
	default n
endef

define Package/qolsrd/conffiles
/etc/config/qolsr
/etc/qolsr/
endef

# OpenWrt's own configuration decides on hardening. Older releases have no /run.
MAKE_FLAGS += PREFIX=/usr runstatedir=/var/run HARDEN_CFLAGS= HARDEN_LDFLAGS= \
	$(if $(CONFIG_QOLSR_FULL),,SMALL=1)

TARGET_CPPFLAGS += -isystem $(PKG_BUILD_DIR)/uthash-$(UTHASH_VERSION)/src

define Build/Prepare
	mkdir -p $(PKG_BUILD_DIR)
	$(CP) $(QOLSR_PARTS) $(PKG_BUILD_DIR)/
	$(TAR) -xzf $(DL_DIR)/uthash-$(UTHASH_VERSION).tar.gz -C $(PKG_BUILD_DIR)
endef

# qolsrd.conf holds no secret, and qolsrd reads it again at each reload, as `user`. So it gets
# INSTALL_DATA's mode of 0644, not INSTALL_CONF's 0600.
define Package/qolsrd/install
	$(INSTALL_DIR) $(1)/usr/sbin $(1)/etc/config $(1)/etc/qolsr $(1)/etc/init.d
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/usr/sbin/qolsrd $(1)/usr/sbin/
	$(INSTALL_DATA) $(PKG_INSTALL_DIR)/etc/qolsr/qolsrd.conf $(1)/etc/qolsr/
	$(INSTALL_CONF) ./qolsr.config $(1)/etc/config/qolsr
	$(INSTALL_BIN) ./qolsrd.init $(1)/etc/init.d/qolsrd
endef

define Package/qolsr/install
	$(INSTALL_DIR) $(1)/usr/bin $(1)/etc/init.d
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/usr/bin/qolsr $(1)/usr/bin/
	$(INSTALL_BIN) ./qolsr-web.init $(1)/etc/init.d/qolsr-web
endef

$(eval $(call BuildPackage,qolsrd))
$(eval $(call BuildPackage,qolsr))
