# UNTESTED: this recipe has not been built with OpenWrt's SDK, nor run on a device.
# It builds the checkout that it stands in; docs/install.md has the steps.

include $(TOPDIR)/rules.mk

QOLSR_TREE:=$(realpath $(CURDIR)/../../..)

PKG_NAME:=qolsr
PKG_VERSION:=$(shell sed -n 's/.*define QOLSR_VERSION "\(.*\)"/\1/p' $(QOLSR_TREE)/include/qolsr/base.h)
PKG_RELEASE:=1
PKG_LICENSE:=MIT ISC
PKG_LICENSE_FILES:=LICENSE daemon/cli/web/page/d3/LICENSE
PKG_MAINTAINER:=The qolsr authors <maintainers@qolsr.example>

PKG_INSTALL:=1
PKG_BUILD_PARALLEL:=1
PKG_BUILD_FLAGS:=gc-sections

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
  DEPENDS:=+jansson +libconfig +libev +libmnl +libnftnl +libnl-genl +libpcap \
	+libsodium +kmod-nft-core +kmod-sched-core +kmod-tun
endef

define Package/qolsr
  $(call Package/qolsr/Default)
  TITLE:=Status and control command for qolsrd
  DEPENDS:=+qolsrd +libmicrohttpd
endef

define Package/qolsrd/description
  Measures the available bandwidth of each link of a wireless mesh, and sends voice and video
  over the path that has most. It can share a mesh with olsrd.
endef

define Package/qolsrd/conffiles
/etc/qolsr/
endef

# OpenWrt's own configuration decides on hardening.
MAKE_FLAGS += PREFIX=/usr HARDEN_CFLAGS= HARDEN_LDFLAGS=

# Older releases have no /run.
MAKE_FLAGS += runstatedir=/var/run

TARGET_CPPFLAGS += -isystem $(PKG_BUILD_DIR)/uthash-$(UTHASH_VERSION)/src

define Build/Prepare
	mkdir -p $(PKG_BUILD_DIR)
	$(CP) $(addprefix $(QOLSR_TREE)/,Makefile LICENSE configs daemon docs include probe qos scripts) \
		$(PKG_BUILD_DIR)/
	$(TAR) -xzf $(DL_DIR)/uthash-$(UTHASH_VERSION).tar.gz -C $(PKG_BUILD_DIR)
endef

define Package/qolsrd/install
	$(INSTALL_DIR) $(1)/usr/sbin $(1)/etc/qolsr $(1)/etc/init.d
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/usr/sbin/qolsrd $(1)/usr/sbin/
	$(INSTALL_CONF) $(PKG_INSTALL_DIR)/etc/qolsr/qolsrd.conf $(1)/etc/qolsr/
	$(INSTALL_BIN) ./qolsrd.init $(1)/etc/init.d/qolsrd
endef

define Package/qolsr/install
	$(INSTALL_DIR) $(1)/usr/bin
	$(INSTALL_BIN) $(PKG_INSTALL_DIR)/usr/bin/qolsr $(1)/usr/bin/
endef

$(eval $(call BuildPackage,qolsrd))
$(eval $(call BuildPackage,qolsr))
